"""Executions that a robot has logged, read one at a time. See docs/own-robot.md."""

import difflib
import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from sem_core.errors import InputError
from sem_core.extensions.catalog import Catalog, resolve
from sem_core.extensions.files import WorldFiles
from sem_core.files.documents import encoding_of
from sem_core.learning.bags import bag_entries, is_bag
from sem_core.models.examples import Transition
from sem_core.skill import BaseSkill, read_arguments
from sem_core.state import ObjectState
from sem_core.values import read_value
from sem_core.world import World

MAX_LINE = 1024 * 1024
_REQUIRED = ("skill", "params", "start", "final", "cost")


@dataclass
class LogReader:
    """Counts the executions that it has `read`, and those `skipped` since an object vanished."""

    world: World
    read: int = 0
    skipped: int = 0

    def transitions(self, path: Path) -> Iterator[Transition]:
        """Yield the executions in a JSON Lines file or a bag.

        Raises:
            InputError: Something is damaged; the message has its line or message number.
        """
        catalog, before = Catalog.of(self.world), self.read
        skills = {skill.name: skill for skill in catalog.load_skills(catalog.skill_names())}
        for where, entry in bag_entries(path) if is_bag(path) else _json_lines(path):
            try:
                transition = self._transition(entry, skills)
            except (InputError, ValueError) as error:
                raise InputError(f"{where}: {error}") from None
            self.read += 1
            self.skipped += transition is None
            if transition:
                yield transition
        if self.read == before:
            raise InputError(f"{path}: it holds no executions")

    def _transition(self, entry: object, skills: Mapping[str, BaseSkill]) -> Transition | None:
        if not isinstance(entry, dict):
            raise InputError(f"expected one JSON object with {', '.join(_REQUIRED)}")
        # A logger's own keys, such as a time, are left alone, but a misspelling must not be.
        for key in entry.keys() - {*_REQUIRED, "failure"}:
            for close in difflib.get_close_matches(key.lower(), [*_REQUIRED, "failure"], 1, 0.8):
                raise InputError(f"unknown key {key[:40]!r}; did you mean {close!r}?")
        if missing := [key for key in _REQUIRED if key not in entry]:
            raise InputError(f"it lacks {', '.join(missing)}")
        if entry.get("world", self.world.family) not in (self.world.family, self.world.name):
            raise InputError(f"it is of the world {entry['world']!s:.80}, not of {self.world.name}")
        skill = skills[resolve("skill", str(entry["skill"]), skills)]
        start, final = (self._state(entry, key) for key in ("start", "final"))
        if not isinstance(entry["params"], list):
            raise InputError("params must be a list")
        params = read_arguments(skill, start, entry["params"])
        if (cost := read_value("cost", entry["cost"])) < 0:
            raise InputError("cost must not be negative")
        if not isinstance(failure := entry.get("failure") or "", str | bool):
            raise InputError("failure must be text, and empty if the skill ran to its end")
        if not set(start.ids) <= set(final.ids):
            return None
        order = [final.index(name) for name in start.ids]
        if tuple(final.kinds[k] for k in order) != start.kinds:
            raise InputError("an object has another type in final than in start")
        source = "twin" if entry.get("simulated") is True else "robot"
        end = final.values[order]
        return Transition(skill.name, start, params, end, cost, source, failed=bool(failure))

    def _state(self, entry: Mapping[str, object], key: str) -> ObjectState:
        try:
            return WorldFiles.of(self.world).logged_state(entry[key])
        except InputError as error:
            raise InputError(f"{key}{'' if str(error).startswith('[') else ': '}{error}") from None


def _json_lines(path: Path) -> Iterator[tuple[str, object]]:
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: not a regular file")
        with open(path, "rb") as raw:
            encoding = encoding_of(raw.read(4))
        # Bytes that are no text become surrogates, so that their line can be named.
        with open(path, encoding=encoding, errors="surrogateescape") as file:
            for number, line in enumerate(iter(lambda: file.readline(MAX_LINE + 1), ""), start=1):
                if text := line.strip(" \t\r\n\ufeff\x1a"):
                    yield f"{path}:{number}", _parsed(text, f"{path}:{number}", len(line))
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}") from None
    except UnicodeError:
        raise InputError(f"{path}: not UTF-8 or UTF-16 text; save it as UTF-8") from None


def _parsed(text: str, where: str, length: int) -> object:
    if length > MAX_LINE:
        raise InputError(f"{where}: longer than the limit of {MAX_LINE // 1024} kB")
    try:
        text.encode()
        return json.loads(text, object_pairs_hook=_without_repeats)
    except UnicodeError:
        raise InputError(f"{where}: not UTF-8 or UTF-16 text; save it as UTF-8") from None
    except json.JSONDecodeError as error:
        cause = f"{error.msg} at column {error.colno}; each line must hold one whole execution"
        raise InputError(f"{where}: not valid JSON: {cause}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{where}: not valid JSON: {error}") from None


def _without_repeats(pairs: list[tuple[str, object]]) -> dict[str, object]:
    if len(entries := dict(pairs)) < len(pairs):
        raise ValueError("a key is repeated")
    return entries

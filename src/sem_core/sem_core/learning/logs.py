"""Executions that a robot has logged, read one at a time. See docs/own-robot.md."""

import difflib
import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from sem_core.errors import InputError
from sem_core.execution.record import Execution
from sem_core.extensions.catalog import Catalog, resolve
from sem_core.extensions.files import WorldFiles
from sem_core.learning.bags import bag_entries, is_bag
from sem_core.learning.evidence import as_transition
from sem_core.learning.log_outcomes import Ending, read_ending
from sem_core.models.examples import Transition
from sem_core.skill import BaseSkill, read_arguments
from sem_core.state import ObjectState
from sem_core.values import read_value
from sem_core.world import World

MAX_LINE = 1024 * 1024
_REQUIRED = ("skill", "params", "start", "final", "cost")


@dataclass
class LogReader:
    """Reads logs and bags, and keeps count.

    Attributes:
        world: The world that they were recorded in.
        read: How many executions they held.
        skipped: How many of those were left out since an object vanished.
        interrupted: How many were left out since they were cut short from outside.
        warnings: What the user must be told, such as that a recording was cut off.
    """

    world: World
    read: int = 0
    skipped: int = 0
    interrupted: int = 0
    warnings: list[str] = field(default_factory=list)

    def transitions(self, path: Path) -> Iterator[Transition]:
        """Yield the executions in a JSON Lines file or a bag that are evidence.

        Raises:
            InputError: Something is damaged; the message has its line or message number.
        """
        catalog, before, warned = Catalog.of(self.world), self.read, len(self.warnings)
        skills = {skill.name: skill for skill in catalog.load_skills(catalog.skill_names())}
        entries = _json_lines(path)
        if is_bag(path):
            entries = bag_entries(
                path, WorldFiles.of(self.world).message_data, self.warnings.append
            )
        for where, entry, execution_id in entries:
            try:
                execution = self._execution(entry, execution_id, skills)
            except (InputError, ValueError) as error:
                raise InputError(f"{where}: {error}") from None
            self.read += 1
            if execution is None:
                self.interrupted += 1
            elif transition := as_transition(execution):
                yield transition
            else:
                self.skipped += 1
        if self.read == before:
            raise InputError("".join(self.warnings[warned:]) or f"{path}: it holds no executions")

    def _execution(
        self, entry: object, execution_id: str, skills: Mapping[str, BaseSkill]
    ) -> Execution | None:
        """Return the execution in an entry, or None if it was interrupted."""
        if not isinstance(entry, dict):
            raise InputError(f"expected one JSON object with {', '.join(_REQUIRED)}")
        others = {key: value for key, value in entry.items() if key not in _REQUIRED}
        if missing := [key for key in _REQUIRED if key not in entry]:
            for key in others:
                for close in difflib.get_close_matches(key.lower(), missing, 1, 0.8):
                    raise InputError(f"unknown key {key[:40]!r}; did you mean {close!r}?")
            raise InputError(f"it lacks {', '.join(missing)}")
        if entry.get("world", self.world.family) not in (self.world.family, self.world.name):
            raise InputError(f"it is of the world {entry['world']!s:.80}, not of {self.world.name}")
        if (ending := read_ending(others)) is Ending.INTERRUPTED:
            return None
        skill = skills[resolve("skill", str(entry["skill"]), skills)]
        start = self._state(entry, "start")
        final = None if entry["final"] is None else self._state(entry, "final")
        if not isinstance(entry["params"], list):
            raise InputError("params must be a list")
        params = read_arguments(skill, start, entry["params"])
        if (cost := read_value("cost", entry["cost"])) < 0:
            raise InputError("cost must not be negative")
        kinds = dict(zip(final.ids, final.kinds, strict=True)) if final else {}
        if any(
            kinds.get(name, kind) != kind for name, kind in zip(start.ids, start.kinds, strict=True)
        ):
            raise InputError("an object has another type in final than in start")
        source = "twin" if entry.get("simulated") is True else "robot"
        failure = "the log says so" if ending is Ending.FAILED else ""
        return Execution(skill.name, params, start, final, cost, source, failure, id=execution_id)

    def _state(self, entry: Mapping[str, object], key: str) -> ObjectState:
        try:
            return WorldFiles.of(self.world).logged_state(entry[key])
        except InputError as error:
            raise InputError(f"{key}{'' if str(error).startswith('[') else ': '}{error}") from None


def _json_lines(path: Path) -> Iterator[tuple[str, object, str]]:
    """Yield as `bag_entries` does, but no id: a logger's own may begin anew in each log."""
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: not a regular file")
        with open(path, "rb") as raw:
            encoding = json.detect_encoding(raw.read(4))
        # Bytes that are no text become surrogates, so that their line can be named.
        with open(path, encoding=encoding, errors="surrogateescape") as file:
            for number, line in enumerate(iter(lambda: file.readline(MAX_LINE + 1), ""), start=1):
                if text := line.strip(" \t\r\n\ufeff\x1a"):
                    yield f"{path}:{number}", _parsed(text, f"{path}:{number}", len(line)), ""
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

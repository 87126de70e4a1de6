"""One version of the models on disk: a JSON manifest and a safetensors file per network."""

import hashlib
import json
import shutil
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
import safetensors.numpy
from pydantic import Field
from safetensors import SafetensorError, safe_open

from sem_core.defaults import DEFAULT_WORLD
from sem_core.errors import InputError, ModelError
from sem_core.extensions.representation import Representation
from sem_core.files import atomic, documents
from sem_core.files.documents import Schema, known_format
from sem_core.models.calibration import Calibration
from sem_core.models.encoding import Encoding, ParameterSpec, Weights, same_parameters
from sem_core.models.graphs import GraphEncoding
from sem_core.models.objects import ObjectEncoding
from sem_core.models.outcomes import StochasticEncoding
from sem_core.models.relations import RelationalEncoding
from sem_core.rules.rule import Rules
from sem_core.skill import SKILL_NAME, BaseSkill
from sem_core.world import World

ENCODER, DECODER = "latent.encoder", "latent.decoder"
# Models are taken to hold this share of a range beyond its ends.
_LEEWAY = 0.1
Architecture = Literal["default", "cubes", "paper", "latent", "blocks", "objects"]


def precondition_name(skill: str) -> str:
    """The network that holds a skill's learned precondition."""
    return f"{skill}.precondition"


class SkillEntry(Schema):
    """What a manifest says of one skill's model."""

    parameters: list[ParameterSpec]
    transitions: int = 0
    held_out: dict[str, float] = {}
    exemplars: list[list[float]] = []
    """Not used; older models have them."""
    learned_precondition: bool = False
    calibration: Calibration | None = None
    rules: Rules | None = None

    @property
    def has_network(self) -> bool:
        """Whether its rules leave anything to a network."""
        return not (self.rules and self.rules.complete)


class Verdict(Schema):
    """Whether models are fit to plan with, and on what grounds."""

    fit: bool
    weak: list[str] = []
    """The skills that are to blame, the weakest first."""
    text: str
    command: str = ""
    """The command that judged the models, if that is not the one that made them."""


class Manifest(Schema):
    """What the models are, and what made them."""

    format: Annotated[int, known_format(4)] = 1
    world: str = DEFAULT_WORLD
    version: int = 0
    architecture: Architecture = "default"
    relational: bool = False
    """Whether the engine's own encoding is `RelationalEncoding`, as it is from format 3 on."""
    stochastic: bool = False
    """Whether its networks predict two outcomes and their chances."""
    command: str = ""
    verdict: Verdict | None = None
    """Models that were stored before there were verdicts have none."""
    seed: int = 0
    training_tasks: list[str] = []
    workcell: dict[str, Any]
    """How that world was set up: its workcell, or its object types."""
    seen: dict[str, tuple[float, float]] = {}
    """The range of each of the world's `circumstances` in the training data."""
    skills: dict[Annotated[str, Field(pattern=f"^{SKILL_NAME}$")], SkillEntry]

    @property
    def design(self) -> Architecture:
        """The architecture, by today's names."""
        if self.architecture != "default" or self.format >= 4:
            return self.architecture
        return (
            "cubes" if self.format == 1 else "blocks" if self.world == DEFAULT_WORLD else "default"
        )

    @property
    def unfit(self) -> str:
        """Why the models were judged not fit to plan with, or the empty string."""
        return self.verdict.text if self.verdict and not self.verdict.fit else ""

    def unfamiliar(self, world: World) -> str:
        """What the models have never seen of this world, or the empty string."""
        found = []
        for name, value in Representation.of(self.known_world(world)).circumstances().items():
            if not self.seen:
                break
            if not (span := self.seen.get(name.partition(" of ")[0])):
                found.append(f"they have seen no {name}")
            elif abs(value - np.clip(value, *span)) > _LEEWAY * max(np.ptp(span), abs(value) / 2):
                found.append(f"the {name} is {value:g}, and they know {span[0]:g} to {span[1]:g}")
        return "; ".join(found) and (
            f"This is unlike anything that the models were trained on: {'; '.join(found)}. "
            "`sem learn` adapts them."
        )

    def known_world(self, world: World) -> World:
        """The world as these models know it."""
        return Representation.of(world).with_models(self.design)

    def encoding(self, world: World) -> Encoding:
        """What turns states into these networks' inputs."""
        return encoding_of(world, self.design, self.relational, self.stochastic)

    def network_names(self) -> list[str]:
        """Every network that belongs to these models."""
        shared = [ENCODER, DECODER] if self.architecture == "latent" else []
        learned = [name for name, entry in self.skills.items() if entry.learned_precondition]
        own = [name for name, entry in self.skills.items() if entry.has_network]
        return [*own, *shared, *map(precondition_name, learned)]

    def entry(self, skill: str) -> SkillEntry:
        """What is known of one skill's model."""
        if skill not in self.skills:
            raise ModelError(
                f"there is no model for the skill {skill[:80]} (only for "
                f"{', '.join(self.skills)}); train one with `sem learn`"
            )
        return self.skills[skill]

    def write(self, folder: Path) -> None:
        """Create or replace the folder's `manifest.json`."""
        text = json.dumps(self.model_dump(mode="json"), indent=1) + "\n"
        atomic.write_file(folder / "manifest.json", text.encode())

    def check_fits(self, world: World, skills: Sequence[BaseSkill] = ()) -> None:
        """Refuse a world or skills that the models were not trained for."""
        if self.world != world.family:
            raise ModelError(f"the models are of the world {self.world}, not of {world.name}")
        if changed := Representation.of(self.known_world(world)).mismatch(self.workcell):
            raise ModelError(f"the models were trained for {changed}; `sem learn` trains new ones")
        for skill in skills:
            if not same_parameters(self.entry(skill.name).parameters, skill.parameters):
                raise ModelError(
                    f"the parameters of {skill.name} have changed since its model was trained"
                )


def encoding_of(
    world: World, architecture: Architecture, relational: bool = False, stochastic: bool = False
) -> Encoding:
    """The world's own encoding of that name, or one of the engine's."""
    own: Encoding | None = Representation.of(world).encoding(architecture)
    if own is None and architecture != "default":
        raise InputError(f"the world {world.name} has no {architecture} architecture; use default")
    if own is None and relational:
        kind = StochasticEncoding if stochastic else RelationalEncoding
        return GraphEncoding(world, kind) if world.layout.is_graph else kind(world)
    return own or ObjectEncoding(world)


@dataclass(frozen=True, eq=False)
class Bundle:
    """A manifest and the weights of its networks."""

    manifest: Manifest
    weights: Mapping[str, Weights]
    origin: str = "models"

    @cached_property
    def digest(self) -> str:
        """Identifies these exact models."""
        parts = [self.manifest.model_dump_json(), *map(_checksum, self.weights.values())]
        return hashlib.sha256("".join(parts).encode()).hexdigest()[:16]

    def save(self, folder: Path) -> None:
        """Create `folder`, whole or not at all."""
        partial = folder.with_name(f".{folder.name}.partial")
        shutil.rmtree(partial, ignore_errors=True)
        try:
            partial.mkdir(parents=True)
            for name, weights in self.weights.items():
                content = safetensors.numpy.save(dict(weights), {"sha256": _checksum(weights)})
                atomic.write_file(partial / f"{name}.safetensors", content)
            self.manifest.write(partial)
            atomic.publish(partial, folder)
        finally:
            shutil.rmtree(partial, ignore_errors=True)

    @classmethod
    def read(cls, folder: Path) -> "Bundle":
        """Read one version's folder."""
        try:
            data = json.loads((folder / "manifest.json").read_bytes())
            manifest = documents.validate(data, Manifest, str(folder / "manifest.json"))
        except OSError as error:
            raise ModelError(f"no models in {folder}: manifest.json: {error.strerror}") from None
        except (ValueError, RecursionError) as error:
            raise ModelError(f"{folder / 'manifest.json'} is damaged: {error}") from None
        except InputError as error:
            raise ModelError(str(error)) from None
        names = manifest.network_names()
        weights = {name: _read_weights(folder / f"{name}.safetensors") for name in names}
        return cls(manifest, weights, str(folder))


def _read_weights(path: Path) -> Weights:
    if not path.is_file():
        raise ModelError(f"the model file {path} is missing")
    try:
        with safe_open(path, "np") as file:
            weights = {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118
            recorded = (file.metadata() or {}).get("sha256")
    except (SafetensorError, OSError, TypeError) as error:
        raise ModelError(f"the model file {path} is damaged: {error}") from None
    if recorded and recorded != _checksum(weights):
        raise ModelError(f"the model file {path} is damaged: its checksum does not match")
    if not all(np.isfinite(value).all() for value in weights.values()):
        raise ModelError(f"the model file {path} is damaged: it holds NaN or infinite weights")
    return {name: value.astype(np.float32) for name, value in weights.items()}


def _checksum(weights: Weights) -> str:
    return hashlib.sha256(b"".join(weights[n].tobytes() for n in sorted(weights))).hexdigest()

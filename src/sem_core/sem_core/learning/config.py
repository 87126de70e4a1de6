"""A learning config file. docs/training.md explains each setting."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from sem_core.errors import UnknownNameError
from sem_core.files import documents
from sem_core.files.documents import FormatVersion, PlacedError, Schema
from sem_core.models.bundle import Architecture
from sem_core.search.settings import Settings
from sem_core.state import DEFAULT_SIZE, MAX_BLOCKS
from sem_core.tabletop.scenes import DEFAULT_BLOCKS, Name, Size

MAX_ROUNDS = 5000

Count = Annotated[int, Field(ge=0, le=1_000_000)]
Positive = Annotated[int, Field(ge=1, le=1_000_000)]
Share = Annotated[float, Field(ge=0, le=1)]


class Join(Schema):
    """Skills and training tasks that join at the start of a round."""

    round: Count
    skills: list[Name] = []
    tasks: list[str] = []


class Scenes(Schema):
    """The start states of data collection."""

    blocks: list[dict[Name, Annotated[int, Field(ge=0, le=MAX_BLOCKS)]]] = Field(
        default=[DEFAULT_BLOCKS], min_length=1
    )
    size: Size = DEFAULT_SIZE
    scattered: Share = 0.6


class Seeding(Schema):
    """A new skill's first data: M0 states with P0 parameters each."""

    states: Positive = 100
    params: Positive = 2


class Collection(Schema):
    """Each round's data: Mp states per task, and Ns of Nl open paths for each."""

    source: Literal["planner", "random"] = "planner"
    states: Count = 8
    open_nodes: Positive = 100
    paths: Count = 4
    doubtful_paths: Count = 2
    new_skill_weight: float = Field(default=10.0, gt=0)
    new_for_rounds: Count = 2
    random_length: Positive = 6
    search: Settings = Settings(
        effort=1000, effort_exponent=0, max_expansions=600, least_confidence=0, timeout=600
    )


class Training(Schema):
    """How the networks are fitted."""

    architecture: Architecture = "default"
    hidden: int = Field(default=64, ge=8, le=512)
    epochs: Positive = 300
    max_steps: Positive = 4000
    batch: Positive = 96
    rate: float = Field(default=0.005, gt=0)
    fine_tune_rate: float = Field(default=0.003, gt=0)
    weight_decay: float = Field(default=0.05, ge=0)
    jitter: float = Field(default=0.002, ge=0, le=0.05)
    held_out: float = Field(default=0.1, gt=0, le=0.5)
    least_transitions: Count = 1000
    use_executions: bool = True


class Preconditions(Schema):
    """The skills to learn a precondition for, each with its number of random executions."""

    trials: dict[Name, Count] = {}


class Evaluation(Schema):
    """Open-loop episodes after each round, for the plots. They are never learned from."""

    tasks: list[str] = []
    episodes: Count = 5


class Config(Schema):
    """Everything that decides what a run learns."""

    format: FormatVersion = 1
    seed: int = Field(default=0, ge=0, lt=2**32)
    rounds: int = Field(ge=1, le=MAX_ROUNDS)
    start_from: str | None = None
    schedule: list[Join] = []
    scenes: Scenes = Scenes()
    seeding: Seeding = Seeding()
    collection: Collection = Collection()
    training: Training = Training()
    preconditions: Preconditions = Preconditions()
    evaluation: Evaluation = Evaluation()

    @model_validator(mode="after")
    def _check_schedule(self) -> Self:
        for i, join in enumerate(self.schedule):
            if join.round >= self.rounds:
                last = f"the last round is {self.rounds - 1}; raise `rounds`"
                raise PlacedError(last, "schedule", i, "round")
        if not (self.start_from or any(j.skills for j in self.schedule if j.round == 0)):
            raise PlacedError("a skill must join in round 0, or set `start_from`", "schedule")
        return self


def load_config(text: str | Path) -> Config:
    """A config file, or a shipped config by name."""
    shipped = {path.stem: path for path in (documents.CONFIG_DIR / "learn").glob("*.yaml")}
    if str(text) not in shipped and str(text).isalnum() and not Path(text).exists():
        raise UnknownNameError("config", str(text), sorted(shipped))
    return documents.load(shipped.get(str(text), text), Config)

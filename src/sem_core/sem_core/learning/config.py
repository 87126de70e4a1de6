"""A learning config file. examples/learning.yaml explains each setting."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, create_model, model_validator

from sem_core.errors import UnknownNameError
from sem_core.extensions.catalog import Catalog
from sem_core.extensions.training import TrainingDistribution
from sem_core.files import documents
from sem_core.files.documents import FormatVersion, Name, PlacedError, Schema
from sem_core.models.bundle import Architecture
from sem_core.search.settings import Settings
from sem_core.world import World

MAX_ROUNDS = 5000
STATE_TRIES = 200
"""How many training states are drawn to find one in which a skill applies."""

Count = Annotated[int, Field(ge=0, le=1_000_000)]
Positive = Annotated[int, Field(ge=1, le=1_000_000)]


class Join(Schema):
    """Skills and training tasks that join at the start of a round."""

    round: Count
    skills: list[Name] = []
    tasks: list[str] = []


class Seeding(Schema):
    """A new skill's first data: M0 states with P0 parameters each."""

    states: Positive = 100
    states_of: dict[Name, Positive] = {}
    params: Positive = 2
    walk: Count = 0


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
    probes: Count | None = None
    search: Settings = Settings(
        effort=1000, effort_exponent=0, max_expansions=600, least_confidence=0, timeout=600
    )


class Training(Schema):
    """How the models are fitted."""

    rules: bool = True
    architecture: Architecture = "default"
    hidden: int = Field(default=64, ge=8, le=512)
    epochs: Positive = 300
    max_steps: Positive = 4000
    batch: Positive = 96
    rate: float = Field(default=0.005, gt=0)
    fine_tune_rate: float = Field(default=0.003, gt=0)
    weight_decay: float = Field(default=0.05, ge=0)
    sparsity: float = Field(default=0.35, ge=0, le=1)
    jitter: float = Field(default=0.002, ge=0, le=0.05)
    held_out: float = Field(default=0.1, gt=0, le=0.5)
    least_transitions: Count = 1000
    use_executions: bool = True
    least_executions: Count = 24


class Preconditions(Schema):
    """The skills to learn a precondition for, each with its number of random executions."""

    trials: dict[Name, Count] = {}


class Evaluation(Schema):
    """Open-loop episodes after each round, for the plots. They are never learned from."""

    tasks: list[str] = []
    episodes: Count = 5


class Until(Schema):
    """The check of each round, and when learning stops: once it is passed, or time is spent."""

    success: float = Field(default=0.97, gt=0, le=1)
    problems: Positive = 40
    minutes: float = Field(default=4.0, gt=0)


class Config(Schema):
    """Everything that decides what a run learns."""

    format: FormatVersion = 1
    seed: int = Field(default=0, ge=0, lt=2**32)
    rounds: int | None = Field(default=None, ge=1, le=MAX_ROUNDS)
    until: Until = Until()
    start_from: str | None = None
    adapt: Count = 0
    schedule: list[Join] = []
    scenes: Any = {}
    seeding: Seeding = Seeding()
    collection: Collection = Collection()
    training: Training = Training()
    preconditions: Preconditions = Preconditions()
    evaluation: Evaluation = Evaluation()

    @property
    def exact_rounds(self) -> int | None:
        """The number of rounds, unless `until` says when to stop."""
        return None if self.until.model_fields_set & {"success", "minutes"} else self.rounds

    @model_validator(mode="after")
    def _check_schedule(self) -> Self:
        for i, join in enumerate(self.schedule):
            if join.round >= (rounds := self.rounds or MAX_ROUNDS):
                last = f"the last round is {rounds - 1}; raise `rounds`"
                raise PlacedError(last, "schedule", i, "round")
        first = any(join.skills for join in self.schedule if join.round == 0)
        if self.schedule and not (self.start_from or first):
            raise PlacedError("a skill must join in round 0, or set `start_from`", "schedule")
        return self


def load_config(text: str | Path | None, world: World) -> Config:
    """A config file, a shipped config by name, or else the world's own, or else the defaults."""
    text = text or world.learning_config
    training = TrainingDistribution.of(world)
    folder = training.config_folder
    shipped = {path.stem: path for path in folder.glob("*.yaml")} if folder else {}
    if (
        text
        and shipped
        and str(text) not in shipped
        and str(text).isalnum()
        and not Path(text).exists()
    ):
        raise UnknownNameError("config", str(text), sorted(shipped))
    scenes = training.scenes_schema
    schema = create_model("Config", __base__=Config, scenes=(scenes, scenes()))
    checked = documents.load(shipped.get(str(text), text), schema) if text else schema()
    fields = dict(checked) | {"scenes": dict(checked)["scenes"].model_dump()}
    if not fields["schedule"] and (fields["adapt"] or not fields["start_from"]):
        skills = Catalog.of(training.configured(fields["scenes"])).skill_names()
        fields["schedule"] = [Join(round=0, skills=skills, tasks=training.task_names())]
    return Config(**fields)

"""What a task is: a goal condition and a heuristic."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from sem_core.errors import InputError
from sem_core.files.documents import FormatVersion, Schema
from sem_core.state import MAX_BLOCKS, Array, State
from sem_core.tabletop.scenes import BlockId, Name
from sem_core.tabletop.workcell import REGION_ZONES, Workcell


class Task(ABC):
    """A goal. Both methods take a batch of N states."""

    name: str = ""
    """Set from the entry point or file the task came from."""

    def __init__(self, cell: Workcell) -> None:
        self.cell = cell

    @abstractmethod
    def satisfied(self, states: State) -> Array:
        """(N,) booleans: whether the goal holds."""

    @abstractmethod
    def heuristic(self, states: State) -> Array:
        """(N,) lower bounds on the cost still to pay, zero where the goal holds."""

    def check(self, state: State) -> None:  # noqa: B027
        """Raise `InputError` if the goal makes no sense for these blocks."""


def holds(task: Task, state: State) -> bool:
    """The goal condition for one state."""
    return bool(task.satisfied(state.repeated(1))[0])


class Condition(Schema):
    """Blocks with these `ids`, or else of this `color`, or else all others, belong in `region`."""

    region: Name
    color: Name | None = None
    ids: list[BlockId] = Field(default=[], max_length=MAX_BLOCKS)

    @field_validator("region")
    @classmethod
    def _known_region(cls, region: str) -> str:
        if (name := region.replace(" ", "_").replace("-", "_")) not in REGION_ZONES:
            raise ValueError(f"unknown region {region!r}; choose from: {', '.join(REGION_ZONES)}")
        return name

    @model_validator(mode="after")
    def _one_selector(self) -> Self:
        if self.ids and self.color:
            raise ValueError("give either ids or a color, not both")
        if not (self.ids or self.color) and self.model_fields_set != {"region"}:
            raise ValueError("ids or color is empty; leave it out to mean all other blocks")
        return self


class Goal(Schema):
    """A task file."""

    format: FormatVersion = 1
    goal: list[Condition] = Field(min_length=1, max_length=MAX_BLOCKS)


class RegionTask(Task):
    """A task that is data: which blocks belong in which region."""

    def __init__(self, cell: Workcell, conditions: Sequence[Condition], name: str = "goal") -> None:
        super().__init__(cell)
        self.conditions = tuple(conditions)
        self.name = name

    def check(self, state: State) -> None:
        """Every condition must name a block that exists, and no two may disagree."""
        for condition in self.conditions:
            if condition.color and condition.color not in state.colors:
                present = ", ".join(dict.fromkeys(state.colors))
                raise InputError(
                    f"task {self.name}: no block is {condition.color!r}; the colours are: {present}"
                )
            if missing := [id_ for id_ in condition.ids if id_ not in state.ids]:
                raise InputError(
                    f"task {self.name}: no block has id {missing[0]}; the ids are {list(state.ids)}"
                )
        self.regions(state)

    def regions(self, state: State) -> list[str | None]:
        """Each block's goal region, or None if it may be anywhere."""
        regions: list[str | None] = []
        for id_, color in zip(state.ids, state.colors, strict=True):
            named = (
                {c.region for c in self.conditions if id_ in c.ids}
                or {c.region for c in self.conditions if c.color == color}
                or {c.region for c in self.conditions if not (c.ids or c.color)}
            )
            if len(named) > 1:
                raise InputError(
                    f"task {self.name}: block {id_} is sent to {' and '.join(sorted(named))}"
                )
            regions.append(next(iter(named), None))
        return regions

    def distances(self, states: State) -> Array:
        """(..., K) distances of the blocks from their regions."""
        boxes = [self.cell.regions[name] if name else None for name in self.regions(states)]
        low = np.array([box.low if box else [-np.inf] * 3 for box in boxes])
        high = np.array([box.high if box else [np.inf] * 3 for box in boxes])
        gaps = states.positions - states.positions.clip(low, high)
        return np.asarray(np.linalg.norm(gaps, axis=-1))

    def satisfied(self, states: State) -> Array:
        """Every block is in its region."""
        return np.asarray((self.distances(states) == 0).all(axis=-1))

    def heuristic(self, states: State) -> Array:
        """The paper's: the blocks' mean distance from their regions."""
        return np.asarray(self.distances(states).mean(axis=-1))


def misplaced(task: Task, state: State) -> str:
    """In words, which blocks keep `state` from meeting the goal."""
    if not isinstance(task, RegionTask):
        return f"the heuristic is still {task.heuristic(state.repeated(1))[0]:.3g}"
    regions = task.regions(state)
    return ", ".join(
        f"block {state.ids[k]} ({state.colors[k]}) is not in {regions[k]}"
        for k in np.flatnonzero(task.distances(state))
    )

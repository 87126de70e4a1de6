"""Tasks that are data: which blocks belong in which region, on which block, or next to it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from sem_core.errors import InputError
from sem_core.files.documents import FormatVersion, Name, PlacedError, Schema
from sem_core.state import Array
from sem_tabletop import relations
from sem_tabletop.scenes import BlockId
from sem_tabletop.state import MAX_BLOCKS, State
from sem_tabletop.task import Task
from sem_tabletop.workcell import Workcell
from sem_tabletop.workcell_files import RegionName

_MARGIN = 0.006


class Condition(Schema):
    """A condition on the blocks with these `ids`, or else of this `color`, or else all others."""

    region: RegionName | None = None
    color: Name | None = None
    ids: list[BlockId] = Field(default=[], max_length=MAX_BLOCKS)
    on: BlockId | None = None
    next_to: BlockId | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.region is None and self.on is None and self.next_to is None:
            raise ValueError("say where the blocks belong, with `region`, `on` or `next_to`")
        if self.ids and self.color:
            raise ValueError("give either ids or a color, not both")
        if not (self.ids or self.color) and self.model_fields_set & {"ids", "color"}:
            raise ValueError("ids or color is empty; leave it out to mean all other blocks")
        return self


class Goal(Schema):
    """A task file."""

    format: FormatVersion = 1
    goal: list[Condition] = Field(min_length=1, max_length=MAX_BLOCKS)


def goal_schema(cell: Workcell) -> type[Goal]:
    """The schema of goals over this cell's regions."""

    class GoalInCell(Goal):
        @model_validator(mode="after")
        def _check_regions(self) -> Self:
            for i, condition in enumerate(self.goal):
                if problem := _unknown_region(condition, cell):
                    raise PlacedError(problem, "goal", i, "region")
            return self

    return GoalInCell


def _unknown_region(condition: Condition, cell: Workcell) -> str:
    if condition.region is None or condition.region in cell.regions:
        return ""
    return f"unknown region {condition.region!r}; choose from: {', '.join(cell.regions)}"


@dataclass(frozen=True, eq=False)
class BlockGoals:
    """A goal for K given blocks. `on` and `next_to` hold (block, other) pairs of indices."""

    regions: list[str | None]
    zones: Array
    low: Array
    high: Array
    in_part: Array
    on: list[tuple[int, int]]
    next_to: list[tuple[int, int]]


class RegionTask(Task):
    """A goal made of conditions, such as those of a task file.

    A block follows the conditions that name its id, or else its colour, or else neither.
    """

    def __init__(
        self,
        cell: Workcell,
        conditions: Sequence[Condition],
        name: str = "goal",
        margin: float = 0.0,
    ) -> None:
        super().__init__(cell)
        self.conditions, self.name, self._margin = tuple(conditions), name, margin
        self._block_goals: dict[Any, BlockGoals] = {}
        for problem in filter(None, (_unknown_region(c, cell) for c in conditions)):
            raise InputError(f"task {name}: {problem}")

    def check(self, state: State) -> None:
        """Raise `InputError` if a condition names a block that is missing, or two disagree."""
        self.block_goals(state)

    def block_goals(self, state: State) -> BlockGoals:
        """Return the goal block by block, for a skill's `sample_near_goal`."""
        if (key := (state.ids, state.colors)) not in self._block_goals:
            self._block_goals = {key: self._resolved(state)}
        return self._block_goals[key]

    def unmet(self, states: State) -> Array:
        """Return (..., K) booleans, true for the blocks that are out of place or on one that is."""
        block_goals, values = self.block_goals(states), states.values
        zones = self.cell.zones(states.positions)
        unmet = ~block_goals.zones[np.arange(len(states.ids)), zones]
        if block_goals.in_part.any():
            level = states.positions[..., :2]
            inside = (level >= block_goals.low[:, :2] + self._margin) & (
                level <= block_goals.high[:, :2] - self._margin
            )
            unmet |= block_goals.in_part & ~inside.all(axis=-1)
        for k, other in block_goals.next_to:
            beside = relations.next_to(values[..., k, :], values[..., other, :], self._margin)
            floors = self._surfaces[zones[..., k]] == self._surfaces[zones[..., other]]
            unmet[..., k] |= ~(beside & floors)
        for k, support in block_goals.on:
            resting = relations.rests_on(values[..., k, :], values[..., support, :], self._margin)
            unmet[..., k] |= ~resting | unmet[..., support]
        return np.asarray(unmet)

    def satisfied(self, states: State) -> Array:
        """Return (N,) booleans, true where no block is out of place."""
        return np.asarray(~self.unmet(states).any(axis=-1))

    def heuristic(self, states: State) -> Array:
        """Return the paper's (N,) estimates: the blocks' mean distance from their regions."""
        block_goals = self.block_goals(states)
        gaps = states.positions - states.positions.clip(block_goals.low, block_goals.high)
        return np.asarray((np.linalg.norm(gaps, axis=-1) * self.unmet(states)).mean(axis=-1))

    def wanted_facts(self, state: State) -> Array:
        """Return (K, Z) booleans, true for the zones of each block's region."""
        return self.block_goals(state).zones

    def with_margin(self) -> "RegionTask":
        """Return the goal with millimetres to spare, in named regions and for `next_to`."""
        return RegionTask(self.cell, self.conditions, self.name, _MARGIN)

    def needs_more_than_facts(self, state: State) -> Array:
        """Return (K,) booleans, true for the blocks in a relation or sent to a named region."""
        block_goals = self.block_goals(state)
        related = [k for pair in (*block_goals.on, *block_goals.next_to) for k in pair]
        return np.asarray(block_goals.in_part | np.isin(np.arange(len(state.ids)), related))

    def describe_unmet(self, state: State) -> str:
        """Name each block that is out of place, and where it should be."""
        block_goals, words = self.block_goals(state), []
        for k in np.flatnonzero(self.unmet(state)):
            places = [f"in {block_goals.regions[k]}"] if block_goals.regions[k] else []
            places += [f"on block {state.ids[j]}" for i, j in block_goals.on if i == k]
            places += [f"next to block {state.ids[j]}" for i, j in block_goals.next_to if i == k]
            words.append(f"block {state.ids[k]} ({state.colors[k]}) is not {' and '.join(places)}")
        return ", ".join(words)

    @property
    def _surfaces(self) -> Array:
        return np.array([self.cell.surface_of(name) for name in self.cell.zone_names[:-1]] + [""])

    def _resolved(self, state: State) -> BlockGoals:
        self._check_names(state)
        cell, regions = self.cell, []
        on: list[tuple[int, int]] = []
        next_to: list[tuple[int, int]] = []
        for k, (id_, color) in enumerate(zip(state.ids, state.colors, strict=True)):
            own = (
                [c for c in self.conditions if id_ in c.ids]
                or [c for c in self.conditions if c.color == color and id_ not in (c.on, c.next_to)]
                or [
                    c for c in self.conditions if not (c.ids or c.color or id_ in (c.on, c.next_to))
                ]
            )
            named = sorted({c.region for c in own if c.region})
            if len(named) > 1:
                raise self._refuse(f"block {id_} is sent to {' and '.join(named)}")
            regions.append(next(iter(named), None))
            on += {(k, state.index(c.on)) for c in own if c.on is not None}
            next_to += {(k, state.index(c.next_to)) for c in own if c.next_to is not None}
        everywhere = np.arange(len(cell.zone_names))
        zones = np.array(
            [np.isin(everywhere, cell.zones_of(r) if r else everywhere) for r in regions]
        )
        unbounded = np.full(3, np.inf)
        low = np.array([cell.regions[r].low if r else -unbounded for r in regions])
        high = np.array([cell.regions[r].high if r else unbounded for r in regions])
        in_part = np.array([region in cell.named_regions for region in regions])
        block_goals = BlockGoals(
            regions, zones, low, high, in_part, self._from_the_ground(state, on), next_to
        )
        self._check_relations(state, block_goals)
        return block_goals

    def _check_names(self, state: State) -> None:
        for condition in self.conditions:
            if condition.color and condition.color not in state.colors:
                present = ", ".join(dict.fromkeys(state.colors))
                raise self._refuse(f"no block is {condition.color!r}; the colours are: {present}")
            for id_ in (*condition.ids, condition.on, condition.next_to):
                if id_ is not None and id_ not in state.ids:
                    raise self._refuse(f"no block has id {id_}; the ids are {list(state.ids)}")

    def _from_the_ground(self, state: State, on: list[tuple[int, int]]) -> list[tuple[int, int]]:
        """The pairs with each support before what it carries."""
        for side, problem in enumerate(("is to be on two blocks", "is to carry two blocks")):
            for k in {pair[side] for pair in on if [p[side] for p in on].count(pair[side]) > 1}:
                raise self._refuse(f"block {state.ids[k]} {problem}")
        ordered: list[tuple[int, int]] = []
        while waiting := [pair for pair in on if pair not in ordered]:
            if not (ready := [pair for pair in waiting if pair[1] not in dict(waiting)]):
                ids = ", ".join(str(state.ids[k]) for k, _ in waiting)
                who = f"blocks {ids} are to be on each other" if waiting[1:] else ""
                raise self._refuse(who or f"block {ids} is to be on itself")
            ordered += ready
        return ordered

    def _check_relations(self, state: State, block_goals: BlockGoals) -> None:
        below: dict[int, list[int]] = {}
        for k, support in block_goals.on:
            below[k] = [support, *below.get(support, [])]
        for k, other in block_goals.next_to:
            if k == other or other in below.get(k, []) or k in below.get(other, []):
                what = "itself" if k == other else f"block {state.ids[other]}, and in its tower too"
                raise self._refuse(f"block {state.ids[k]} is to be next to {what}")
        stacked = [(k, lower, 0.0) for k, tower in below.items() for lower in tower]
        for k, other, reach in (*stacked, *((*pair, 0.11) for pair in block_goals.next_to)):
            apart = np.maximum(block_goals.low[k], block_goals.low[other]) - np.minimum(
                block_goals.high[k], block_goals.high[other]
            )
            surfaces = [set(self._surfaces[block_goals.zones[i]]) for i in (k, other)]
            if not surfaces[0] & surfaces[1] or (apart[:2] >= reach).any():
                raise self._refuse(
                    f"block {state.ids[k]} is sent to {block_goals.regions[k]}, but block "
                    f"{state.ids[other]}, which it is to be {'next to' if reach else 'on'}, to "
                    f"{block_goals.regions[other]}"
                )

    def _refuse(self, problem: str) -> InputError:
        return InputError(f"task {self.name}: {problem}")

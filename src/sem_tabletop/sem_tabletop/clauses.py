"""A goal's conditions, resolved to the K objects of one state, and tested on batches of it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from sem_core.state import Array
from sem_tabletop import relations
from sem_tabletop.conditions import Condition
from sem_tabletop.geometry import Box
from sem_tabletop.shapes import UPRIGHT
from sem_tabletop.state import State
from sem_tabletop.workcell import Workcell


@dataclass(eq=False)
class Batch:
    """States, with what several clauses want to know of them. Plans aim `margin` metres inside."""

    cell: Workcell
    states: State
    margin: float

    @cached_property
    def zones(self) -> Array:
        """(..., K) indices."""
        return self.cell.zones(self.states.positions)

    @cached_property
    def bowls(self) -> Array:
        """(..., K): see `containers`."""
        return relations.containers(self.states)


class Clause(ABC):
    """A demand on the `objects` with these indices."""

    objects: list[int]

    @abstractmethod
    def unmet(self, batch: Batch) -> Array:
        """(..., K) booleans, true for the objects that keep it from holding."""

    @abstractmethod
    def facts(self, cell: Workcell, state: State) -> tuple[Array, Array]:
        """(K, 2, Z) booleans for the zones that each object may end in, out of a bowl and in one.

        The second result is (K,) booleans, true where it takes more than that.
        """

    @abstractmethod
    def words(self, state: State, k: int) -> str:
        """What it asks of object `k`, such as `in rack and upright`."""


@dataclass(eq=False)
class Demand(Clause):
    """One condition. `on`, `next_to` and `inside` list the objects of which any one will do."""

    condition: Condition
    objects: list[int]
    on: list[int] = field(default_factory=list)
    next_to: list[int] = field(default_factory=list)
    inside: list[int] = field(default_factory=list)

    def unmet(self, batch: Batch) -> Array:
        """See `Clause`."""
        unmet = np.zeros(batch.zones.shape, bool)
        unmet[..., self.objects] = ~self._met(batch)
        return unmet

    def _met(self, batch: Batch) -> Array:
        cell, states, margin, wanted = batch.cell, batch.states, batch.margin, self.condition
        own, zones = states.boxes[..., self.objects, :], batch.zones[..., self.objects]
        met = self._zones(cell)[zones]
        if wanted.region in cell.named_regions:
            box = cell.regions[wanted.region or ""]
            inset, level = (
                np.minimum(margin, (box.high - box.low)[:2] / 3),
                box.from_base(own[..., :2]),
            )
            met &= ((level >= box.low[:2] + inset) & (level <= box.high[:2] - inset)).all(axis=-1)
        if wanted.at:
            allowed = max(wanted.within - margin, wanted.within / 3)
            met &= np.linalg.norm(own[..., :2] - wanted.at, axis=-1) <= allowed
        if wanted.upright is not None:
            met &= (states.tilts[..., self.objects] < UPRIGHT) == wanted.upright
        if self.inside:
            met &= np.isin(batch.bowls[..., self.objects], self.inside)
        if self.on:
            supports = states.boxes[..., None, self.on, :]
            met &= relations.rests_on(own[..., None, :], supports, margin).any(axis=-1)
        if self.next_to:
            others = states.boxes[..., None, self.next_to, :]
            beside = relations.next_to(own[..., None, :], others, margin)
            floors = np.array([cell.surface_of(name) for name in cell.zone_names[:-1]] + [""])
            beside &= floors[zones[..., None]] == floors[batch.zones[..., None, self.next_to]]
            met &= beside.any(axis=-1)
        return np.asarray(met)

    def _zones(self, cell: Workcell) -> Array:
        wanted, allowed = self.condition, np.zeros(len(cell.zone_names), bool)
        names = [wanted.region] if wanted.region else wanted.at and cell.surfaces_at(wanted.at)
        allowed[[zone for name in names for zone in cell.zones_of(name)] if names else ...] = True
        return allowed

    def facts(self, cell: Workcell, state: State) -> tuple[Array, Array]:
        """See `Clause`."""
        allowed, wanted = np.ones((len(state.ids), 2, len(cell.zone_names)), bool), self.condition
        allowed[self.objects] = self._zones(cell)
        allowed[self.objects, 0] &= not self.inside
        bowls = sum(bool(item and item.shape == "bowl") for item in state.items)
        exact = bool(self.on or self.next_to or wanted.at or wanted.upright is not None)
        exact |= wanted.region in cell.named_regions or 0 < len(self.inside) < bowls
        more = [*(self.objects if exact else []), *self.on, *self.next_to]
        return allowed, np.isin(np.arange(len(state.ids)), more)

    def words(self, state: State, k: int) -> str:
        """See `Clause`."""
        wanted = self.condition
        words = [f"in {wanted.region}"] if wanted.region else []
        for word, others in (("on", self.on), ("next to", self.next_to), ("in", self.inside)):
            words += [f"{word} {' or '.join(map(state.name, others))}"] if others else []
        words += [f"within {wanted.within:g} m of {list(wanted.at)}"] if wanted.at else []
        words += [] if wanted.upright is None else ["upright" if wanted.upright else "lying"]
        return " and ".join(words)

    def places(self, cell: Workcell) -> list[Box]:
        """The parts of surfaces that it sends its objects to. A box's underside is the floor."""
        wanted, boxes = self.condition, []
        if wanted.at:
            spans = [(x - wanted.within / 5, x + wanted.within / 5) for x in wanted.at]
            floors = map(cell.floor, cell.surfaces_at(wanted.at, wanted.region))
            return [Box.spanning(*spans, (floor, floor + 1)) for floor in floors]
        if wanted.region and wanted.region in cell.named_regions:
            box = cell.regions[wanted.region]
            low = np.append(box.low[:2], cell.floor(wanted.region))
            boxes.append(Box(low, box.high, box.yaw, box.pivot))
        return boxes


@dataclass(eq=False)
class Negation(Clause):
    """No object meets the inner clause."""

    inner: Clause

    def __post_init__(self) -> None:
        self.objects = self.inner.objects

    def unmet(self, batch: Batch) -> Array:
        """See `Clause`. With the margin reversed, plans keep well clear of the inner clause."""
        inner = Batch(batch.cell, batch.states, -batch.margin)
        own = np.isin(np.arange(len(batch.states.ids)), self.objects)
        # To push something out of the cell is no way to get it out of a region.
        return np.asarray(
            own & (~self.inner.unmet(inner) | (batch.zones == len(batch.cell.zone_names) - 1))
        )

    def facts(self, cell: Workcell, state: State) -> tuple[Array, Array]:
        """See `Clause`."""
        inner, exact = self.inner.facts(cell, state)
        allowed = np.ones_like(inner)
        allowed[self.objects] = ~inner[self.objects] | exact[self.objects, None, None]
        allowed[self.objects, :, -1] = False
        return allowed, exact

    def words(self, state: State, k: int) -> str:
        """See `Clause`."""
        return f"anything but {self.inner.words(state, k)}"


@dataclass(eq=False)
class Choice(Clause):
    """One of the options holds for all of its objects."""

    options: Sequence[Clause]

    def __post_init__(self) -> None:
        self.objects = sorted({k for option in self.options for k in option.objects})

    def unmet(self, batch: Batch) -> Array:
        """Those of the option that is nearest to holding."""
        each = np.array([option.unmet(batch) for option in self.options])
        nearest = each.sum(axis=-1, keepdims=True).argmin(axis=0)
        return np.asarray(np.take_along_axis(each, nearest[None], axis=0)[0])

    def facts(self, cell: Workcell, state: State) -> tuple[Array, Array]:
        """See `Clause`."""
        allowed = np.any([option.facts(cell, state)[0] for option in self.options], axis=0)
        return allowed, np.isin(np.arange(len(state.ids)), self.objects)

    def words(self, state: State, k: int) -> str:
        """See `Clause`."""
        return " or ".join(one.words(state, k) for one in self.options if k in one.objects)


def sought(clauses: Sequence[Clause]) -> list[Demand]:
    """The demands that some way to the goal makes true."""
    found = [clause for clause in clauses if isinstance(clause, Demand)]
    return found + [d for one in clauses if isinstance(one, Choice) for d in sought(one.options)]

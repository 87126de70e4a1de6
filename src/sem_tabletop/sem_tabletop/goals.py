"""Tasks that are data, with what the tabletop's search and samplers want to know of them."""

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, Self

import numpy as np

from sem_core import Array, Batch, Clause, ConditionTask, Document, Formula
from sem_core.toolkit import Grounded
from sem_tabletop.agreement import Pairs, towers
from sem_tabletop.clauses import MARGIN, Demand, zones_in
from sem_tabletop.conditions import Placing
from sem_tabletop.geometry import Box, bottom, separation, top
from sem_tabletop.packing import pack
from sem_tabletop.shapes import UPRIGHT
from sem_tabletop.state import State
from sem_tabletop.task import Task
from sem_tabletop.vocabulary import PlacingCondition, TabletopTaskFile, TabletopVocabulary
from sem_tabletop.workcell import Workcell

# How near to its place in a packing an object must come.
_SLOT = 0.004


@dataclass(frozen=True, eq=False)
class BlockGoals:
    """A goal for K given objects, as samplers may use it. Objects are given by their indices.

    `regions` has each one's region, if any. `places` pairs objects with the small boxes that they
    are sent to. `on`, `next_to` and `inside` hold (object, other) pairs. `yaws` has those
    that are asked of objects, as `State.headings` measures them.
    """

    regions: list[str | None]
    places: list[tuple[int, Box]]
    on: Pairs
    next_to: Pairs
    inside: Pairs
    yaws: dict[int, float] = field(default_factory=dict)


class RegionTask(ConditionTask[State], Task):
    """The goal in a task file of the tabletop. See docs/goals.md.

    Unless `others` is `anywhere`, plans try to leave the objects that no condition names on the
    fixture that they are on, and upright.
    """

    def __init__(self, cell: Workcell, document: Document, name: str = "goal") -> None:
        super().__init__(document, TabletopVocabulary(cell), name)
        self.cell = cell
        self._kept: tuple[Array, Array] | None = None
        self._packed: Grounded | None = None
        self._order: Pairs = []

    @classmethod
    def of(cls, cell: Workcell, goal: Sequence[Mapping[str, object]], name: str = "goal") -> Self:
        """Return the task whose conditions are given as a task file would list them."""
        return cls(cell, Document.of({"goal": list(goal)}, f"task {name}"), name)

    def in_world(self, world: Any) -> "RegionTask":
        """Return the same goal in the world's workcell."""
        return RegionTask(world.cell, self.document, self.name)

    @property
    def colors(self) -> list[str]:
        """The colours that the goal's conditions select by."""
        own = (one.wanted for one in self.conditions if isinstance(one, PlacingCondition))
        return [wanted.color for wanted in own if wanted.color]

    def identity(self, state: State) -> Hashable:
        """Objects are selected by these."""
        return state.ids, state.colors, state.labels

    def grounded(self, state: State) -> Grounded:
        """A task from `preferred` may also have a place for each object."""
        return self._packed or super().grounded(state)

    def constrained(self, state: State) -> State:
        """Give each object the `max_tilt` that is to hold `always`, since motions must keep it."""
        limits = np.zeros(len(state.ids))
        own = [one for one in self.grounded(state).always.parts if isinstance(one, Demand)]
        for demand in sorted(own, key=lambda one: -(one.wanted.max_tilt or 0)):
            if demand.wanted.max_tilt and not (demand.negated or demand.some):
                limits[demand.objects] = demand.wanted.max_tilt
        return state.limited(limits.tolist())

    def block_goals(self, state: State) -> BlockGoals:
        """Return the goal object by object, for a skill's `sample_near_goal`."""
        return self._guide(state).goals

    def unmet(self, states: State) -> Array:
        """Return (..., K) booleans, true for the objects out of place, or on one that is."""
        batch = Batch(states, self.margin)
        unmet = self.grounded(states).goal.unmet(batch)
        for k, support in self._guide(states).towers:
            unmet[..., k] |= unmet[..., support]
        return unmet if self._kept is None else np.asarray(unmet | self._displaced(batch))

    def heuristic(self, states: State) -> Array:
        """Return the paper's (N,) estimates: the objects' mean distance from their regions."""
        gaps = np.zeros(states.yaws.shape)
        for demand in self._guide(states).certain:
            if region := demand.wanted.region:
                own = states.positions[..., demand.objects, :]
                gaps[..., demand.objects] = self.cell.regions[region].distance(own)
        return np.asarray((gaps * self.unmet(states)).mean(axis=-1))

    def wanted_facts(self, state: State) -> Array:
        """Return (K, Z) booleans, true for the zones that each object may end in.

        Among everyday objects Z more follow, for the same zones but in a bowl.
        """
        facts = _facts(self.grounded(state).goal, self.cell, state)[0]
        facts = facts if self._kept is None else facts & self._kept[0][:, None]
        return facts.reshape(len(facts), -1) if state.items else facts[:, 0]

    def needs_more_than_facts(self, state: State) -> Array:
        """Return (K,) booleans, true for the objects of which more is asked than a zone."""
        return _facts(self.grounded(state).goal, self.cell, state)[1]

    def named(self, state: State) -> Array:
        """What an object is to be with is named too, if that one is sent somewhere."""
        guide, named = self._guide(state), super().named(state)
        for demand in guide.sought:
            if any(guide.goals.regions[k] or demand.wanted.at for k in demand.objects):
                named[[*demand.on, *demand.next_to, *demand.inside]] = True
        return named

    def preferred(self, start: State) -> "RegionTask | None":
        """Return the goal that also leaves the other objects on their fixtures, and upright.

        It also gives a place to each object that goes into a crowded region.
        """
        assert isinstance(self.file, TabletopTaskFile)
        cell, kept = self.cell, None
        if self.file.others == "stay" and (others := ~self.named(start)).any():
            surfaces = np.array([*map(cell.surface_of, cell.zone_names[:-1]), ""])
            zones = (surfaces[cell.zones(start.positions), None] == surfaces) | ~others[:, None]
            kept = zones, others & (start.tilts < UPRIGHT)
        packed, order = self._packed, self._order
        if start.items and not (packed or self.file.in_order):
            packed, order = self._packing(start)
        if not (kept or packed):
            return None
        task = copy(self)
        vars(task).update(_kept=kept, _packed=packed, _order=order)
        return task

    def _packing(self, start: State) -> tuple[Grounded | None, Pairs]:
        wanted = defaultdict[str, list[int]](list)
        for demand in self._guide(start).certain:
            if (own := demand.wanted).region and not (own.at or own.references):
                wanted[own.region] += demand.objects
        places, order = list[Formula](), Pairs()
        for region, objects in wanted.items():
            if packing := pack(self.cell, start, region, objects):
                order += packing.order
                for k, box, turn, _ in packing.slots:
                    yaw = (float(start.headings[k]) + turn + np.pi) % (2 * np.pi) - np.pi
                    place = Placing(region=region, at=(box[0], box[1]), within=_SLOT, yaw=yaw)
                    places.append(Demand(self.cell, place, [k]))
        task = self.grounded(start)
        return replace(task, goal=Clause([task.goal, *places])) if places else None, order

    def forbidden(self, states: State) -> Array | None:
        """Return (N,) booleans, true where `preferred` has lost an object's fixture or its room."""
        broken = [] if self._kept is None else [self._displaced(Batch(states)).any(-1)]
        if self._order:
            unmet, (first, second) = self.unmet(states), np.transpose(self._order)
            broken.append((unmet[..., first] & ~unmet[..., second]).any(axis=-1))
        return np.any(broken, axis=0) if broken else None

    def disturbed(self, before: State, after: State, objects: list[int], noise: float) -> Array:
        """An object is also disturbed by another that comes to lie against it, on it or in it."""
        own, others = after.boxes[..., objects, None, :], after.boxes[..., None, :, :]
        # A plan keeps clear, while an execution is blamed only for what seems to touch.
        room = MARGIN * (noise < 1)
        level = (bottom(others) < top(own) + MARGIN) & (top(others) > bottom(own) - MARGIN)
        arrived = level & (separation(own, others) < room) & after.changed(before)[..., None, :]
        arrived[..., np.arange(len(objects)), objects] = False
        return np.asarray(super().disturbed(before, after, objects, noise) | arrived.any(axis=-1))

    def goal_in_words(self) -> str:
        """Among several conditions, one that names no object is about the rest."""
        rest = "the rest" if self.conditions[1:] else "everything"
        words = (
            c.words(rest) if isinstance(c, PlacingCondition) else c.words() for c in self.conditions
        )
        return (", then " if self.file.in_order else ", ").join(words)

    def describe_unmet(self, state: State) -> str:
        """Name each object that is out of place, and where it should be."""
        displaced = np.flatnonzero(self._displaced(Batch(state))).tolist() if self._kept else []
        words = [self.grounded(state).goal.describe(state)]
        words += [f"{state.name(k)} is not as it was" for k in displaced]
        return "; ".join(filter(None, words)) or "the goal is met with no margin"

    def _displaced(self, batch: Batch) -> Array:
        assert self._kept
        zones, upright = self._kept
        moved = ~zones[np.arange(len(zones)), zones_in(batch, self.cell)]
        return np.asarray(moved | (upright & (batch.states.tilts >= UPRIGHT)))

    def _guide(self, state: State) -> "_Guide":
        return _guide(self.grounded(state).goal, state.ids)


@dataclass(frozen=True, eq=False)
class _Guide:
    """`sought` are the demands that some way to the goal makes true, and `certain` every way."""

    sought: list[Demand]
    certain: list[Demand]
    towers: Pairs
    goals: BlockGoals


@lru_cache(maxsize=8)
def _guide(goal: Clause, ids: tuple[int, ...]) -> _Guide:
    sought = [one for one in goal.tests() if isinstance(one, Demand) and not one.negated]
    certain = [one for one in sought if one in goal.parts and not one.some]
    demands = [(k, demand) for demand in sought for k in demand.objects]
    named = {k: d.wanted.region for k, d in reversed(demands) if d.wanted.region}
    on, next_to, inside = (
        [(k, other) for k, demand in demands for other in getattr(demand, relation)]
        for relation in ("on", "next_to", "inside")
    )
    places = [(k, box) for k, demand in demands for box in demand.places()]
    yaws = {k: d.wanted.yaw for k, d in demands if d.wanted.yaw is not None}
    goals = BlockGoals(list(map(named.get, range(len(ids)))), places, on, next_to, inside, yaws)
    return _Guide(sought, certain, towers(certain), goals)


def _facts(formula: Formula, cell: Workcell, state: State) -> tuple[Array, Array]:
    """As `Demand.facts`, for any formula."""
    if isinstance(formula, Demand):
        return formula.facts(state)
    involved = np.isin(np.arange(len(state.ids)), formula.objects)
    if not (isinstance(formula, Clause) and formula.parts):
        return np.ones((len(state.ids), 2, len(cell.zone_names)), bool), involved
    allowed, exact = zip(*(_facts(part, cell, state) for part in formula.parts), strict=True)
    if formula.any_:
        return np.any(allowed, axis=0), involved
    return np.all(allowed, axis=0), np.any(exact, axis=0)

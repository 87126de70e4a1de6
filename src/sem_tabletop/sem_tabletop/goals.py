"""Tasks that are data: where objects belong, and how they are to stand."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from sem_core.errors import InputError
from sem_core.state import Array
from sem_tabletop.clauses import Batch, Clause, Demand, sought
from sem_tabletop.conditions import Condition, Goal, leaves, place_problem
from sem_tabletop.geometry import Box
from sem_tabletop.resolving import Pairs, Resolver, single_pairs
from sem_tabletop.shapes import UPRIGHT
from sem_tabletop.state import State
from sem_tabletop.task import Task
from sem_tabletop.workcell import Workcell

_MARGIN = 0.006


@dataclass(frozen=True, eq=False)
class BlockGoals:
    """A goal for K given objects, as samplers may use it. Objects are given by their indices.

    `regions` has each one's region, if any. `places` pairs objects with the small boxes that they
    are sent to. `on`, `next_to` and `inside` hold (object, other) pairs.
    """

    regions: list[str | None]
    places: list[tuple[int, Box]]
    on: Pairs
    next_to: Pairs
    inside: Pairs


@dataclass(frozen=True, eq=False)
class _Resolved:
    clauses: list[Clause]
    towers: Pairs
    facts: Array
    exact: Array
    goals: BlockGoals


class RegionTask(Task):
    """A goal made of conditions, such as those of a task file. See docs/adding-a-task.md.

    Unless `others` is `anywhere`, plans try to leave the objects that no condition names on the
    fixture that they are on, and upright.
    """

    def __init__(
        self,
        cell: Workcell,
        conditions: Sequence[Condition],
        name: str = "goal",
        margin: float = 0.0,
        others: str = "stay",
    ) -> None:
        super().__init__(cell)
        self.conditions, self.name, self.others = tuple(conditions), name, others
        self._margin, self._resolutions = margin, dict[Any, _Resolved]()
        self._kept: tuple[Array, Array] | None = None
        for problem in filter(None, (place_problem(c, cell) for _, c in leaves(conditions))):
            raise InputError(f"task {name}: {problem}")

    @classmethod
    def of(cls, cell: Workcell, goal: Goal, name: str) -> "RegionTask":
        """Return the task of a task file."""
        return cls(cell, goal.goal, name, others=goal.others)

    def check(self, state: State) -> None:
        """Raise `InputError` if a condition names an object that is missing, or two disagree."""
        self._resolved(state)

    def block_goals(self, state: State) -> BlockGoals:
        """Return the goal object by object, for a skill's `sample_near_goal`."""
        return self._resolved(state).goals

    def unmet(self, states: State) -> Array:
        """Return (..., K) booleans, true for the objects out of place, or on one that is."""
        resolved, batch = self._resolved(states), Batch(self.cell, states, self._margin)
        unmet = np.any([clause.unmet(batch) for clause in resolved.clauses], axis=0)
        for k, support in resolved.towers:
            unmet[..., k] |= unmet[..., support]
        return np.asarray(unmet | self._disturbed(batch))

    def satisfied(self, states: State) -> Array:
        """Return (N,) booleans, true where no object is out of place."""
        return np.asarray(~self.unmet(states).any(axis=-1))

    def heuristic(self, states: State) -> Array:
        """Return the paper's (N,) estimates: the objects' mean distance from their regions."""
        gaps = np.zeros(states.yaws.shape)
        for demand in (one for one in self._resolved(states).clauses if isinstance(one, Demand)):
            if region := demand.condition.region:
                own = states.positions[..., demand.objects, :]
                gaps[..., demand.objects] = self.cell.regions[region].distance(own)
        return np.asarray((gaps * self.unmet(states)).mean(axis=-1))

    def wanted_facts(self, state: State) -> Array:
        """Return (K, Z) booleans, true for the zones that each object may end in.

        Among everyday objects Z more follow, for the same zones but in a bowl.
        """
        facts = self._resolved(state).facts
        facts = facts if self._kept is None else facts & self._kept[0][:, None]
        return facts.reshape(len(facts), -1) if state.items else facts[:, 0]

    def needs_more_than_facts(self, state: State) -> Array:
        """Return (K,) booleans, true for the objects of which more is asked than a zone."""
        return self._resolved(state).exact

    def with_margin(self) -> "RegionTask":
        """Return the goal with millimetres to spare, wherever it names a place or a distance."""
        task = copy(self)
        vars(task)["_margin"] = _MARGIN
        return task

    def preferred(self, start: State) -> "RegionTask | None":
        """Return the goal that also leaves the other objects on their fixtures, and upright."""
        clauses, others = self._resolved(start).clauses, np.ones(len(start.ids), bool)
        others[[k for clause in clauses for k in clause.objects]] = False
        for demand in sought(clauses):
            # What another object is to be with has to go wherever that one is sent.
            if any(
                self.block_goals(start).regions[k] or demand.condition.at for k in demand.objects
            ):
                others[[*demand.on, *demand.next_to, *demand.inside]] = False
        if self.others == "anywhere" or not others.any():
            return None
        cell, task = self.cell, copy(self)
        surfaces = np.array([*map(cell.surface_of, cell.zone_names[:-1]), ""])
        zones = (surfaces[cell.zones(start.positions), None] == surfaces) | ~others[:, None]
        vars(task)["_kept"] = zones, others & (start.tilts < UPRIGHT)
        return task

    def forbidden(self, states: State) -> Array | None:
        """Return (N,) booleans, true where an object that `preferred` keeps has been disturbed."""
        if self._kept is None:
            return None
        return np.asarray(self._disturbed(Batch(self.cell, states, 0.0)).any(axis=-1))

    def describe(self) -> str:
        """Return the conditions as a sentence."""
        return ", ".join(one.words(len(self.conditions) == 1) for one in self.conditions)

    def describe_unmet(self, state: State) -> str:
        """Name each object that is out of place, and where it should be."""
        clauses, words = self._resolved(state).clauses, []
        for k in np.flatnonzero(self.unmet(state)).tolist():
            places = [clause.words(state, k) for clause in clauses if k in clause.objects]
            name = state.name(k) + ("" if state.labels[k] else f" ({state.colors[k]})")
            words.append(f"{name} is not {' and '.join(places) or 'as it was'}")
        return ", ".join(words)

    def _disturbed(self, batch: Batch) -> Array:
        if self._kept is None:
            return np.zeros(batch.zones.shape, bool)
        zones, upright = self._kept
        moved = ~zones[np.arange(len(zones)), batch.zones]
        return np.asarray(moved | (upright & (batch.states.tilts >= UPRIGHT)))

    def _resolved(self, state: State) -> _Resolved:
        if (key := (state.ids, state.colors, state.labels)) not in self._resolutions:
            self._resolutions = {key: self._resolve(state)}
        return self._resolutions[key]

    def _resolve(self, state: State) -> _Resolved:
        cell, resolver = self.cell, Resolver(self.cell, state, self.name)
        clauses = resolver.clauses(self.conditions)
        facts, exact = zip(*(clause.facts(cell, state) for clause in clauses), strict=True)
        demands = [(k, demand) for demand in sought(clauses) for k in demand.objects]
        named = {k: d.condition.region for k, d in reversed(demands) if d.condition.region}
        on, next_to, inside = (
            [(k, other) for k, demand in demands for other in getattr(demand, relation)]
            for relation in ("on", "next_to", "inside")
        )
        places = [(k, box) for k, demand in demands for box in demand.places(cell)]
        goals = BlockGoals(list(map(named.get, range(len(state.ids)))), places, on, next_to, inside)
        towers = resolver.from_the_ground(single_pairs(clauses, "on"))
        return _Resolved(clauses, towers, np.all(facts, axis=0), np.any(exact, axis=0), goals)

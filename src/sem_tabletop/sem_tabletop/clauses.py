"""A `Placing`, resolved to the K objects of one state, and tested on batches of it."""

from dataclasses import dataclass, field, replace

import numpy as np

from sem_core import Array, Batch, Formula, ObjectState
from sem_tabletop import relations
from sem_tabletop.conditions import Placing
from sem_tabletop.geometry import Box, bottom
from sem_tabletop.shapes import UPRIGHT
from sem_tabletop.state import State
from sem_tabletop.workcell import Workcell

MARGIN = 0.006
"""Plans aim this many metres inside a goal."""
# What is this high over a fixture lies on something else, and is not at a place on it.
_RESTING = 0.012
_YAW_TOLERANCE = np.radians(3)
# Of a tolerance that is finer than the margin, plans keep this share.
_LEAST_SHARE = 0.6


def zones_in(batch: Batch, cell: Workcell) -> Array:
    """(..., K) indices, found once for all of a goal's tests."""
    if "zones" not in batch.memo:
        batch.memo["zones"] = cell.zones(batch.states.positions)
    return batch.memo["zones"]


@dataclass(eq=False)
class Demand(Formula):
    """Each of the `objects` is as `wanted` or, if `negated`, is not. With `some`, one is enough.

    `on`, `next_to` and `inside` list the objects of which any one will do.
    """

    cell: Workcell
    wanted: Placing
    objects: list[int]
    on: list[int] = field(default_factory=list)
    next_to: list[int] = field(default_factory=list)
    inside: list[int] = field(default_factory=list)
    negated: bool = False
    some: bool = False

    def __post_init__(self) -> None:
        cell, wanted = self.cell, self.wanted
        names = [wanted.region] if wanted.region else wanted.at and cell.surfaces_at(wanted.at)
        self._zones = np.zeros(len(cell.zone_names), bool)
        self._zones[[z for name in names for z in cell.zones_of(name)] if names else ...] = True

    def unmet(self, batch: Batch) -> Array:
        """With the margin reversed, plans keep well clear of what is negated."""
        zones, margin = zones_in(batch, self.cell), MARGIN * batch.margin
        if self.negated:
            # To push something out of the cell is no way to get it out of a region.
            lost = zones[..., self.objects] == len(self.cell.zone_names) - 1
            failed = self._met(batch.states, zones, -margin) | lost
        else:
            failed = ~self._met(batch.states, zones, margin)
        if self.some:
            return batch.blaming([*self.objects, 0][0], np.asarray(failed.all(axis=-1)))
        return batch.blaming(self.objects, failed)

    def negation(self) -> "Demand":
        """Not all are, so some are not."""
        return replace(self, negated=not self.negated, some=not self.some)

    def describe(self, state: ObjectState) -> str:
        """Name each object that is out of place, and where it should be."""
        assert isinstance(state, State)
        wanted, words = self.wanted, []
        places = [f"in {wanted.region}"] if wanted.region else []
        for word, others in (("on", self.on), ("next to", self.next_to), ("in", self.inside)):
            places += [f"{word} {' or '.join(map(state.name, others))}"] if others else []
        places += [f"within {wanted.within:g} m of {list(wanted.at)}"] if wanted.at else []
        places += [] if wanted.upright is None else ["upright" if wanted.upright else "lying"]
        places += wanted.attitude_words()
        for k in np.flatnonzero(self.unmet(Batch(state))).tolist():
            name = state.name(k) + ("" if state.labels[k] else f" ({state.colors[k]})")
            words.append(f"{name} is {'still' if self.negated else 'not'} {' and '.join(places)}")
        return ", ".join(words)

    def facts(self, state: State) -> tuple[Array, Array]:
        """(K, 2, Z) booleans for the zones that each object may end in, out of a bowl and in one.

        The second result is (K,) booleans, true where it takes more than that.
        """
        allowed, wanted = np.ones((len(state.ids), 2, len(self._zones)), bool), self.wanted
        bowls = sum(bool(item and item.shape == "bowl") for item in state.items)
        exact = bool(self.on or self.next_to or wanted.at or wanted.upright is not None)
        exact |= bool(wanted.max_tilt)
        exact |= wanted.region in self.cell.named_regions or 0 < len(self.inside) < bowls
        own = np.array([self._zones & (not self.inside), self._zones])
        if self.negated:
            own = (~own | exact) & (np.arange(len(self._zones)) < len(self._zones) - 1)
        allowed[self.objects] = own | self.some
        more = [*(self.objects if exact or self.some else []), *self.on, *self.next_to]
        return allowed, np.isin(np.arange(len(state.ids)), more)

    def places(self) -> list[Box]:
        """The parts of surfaces that it sends its objects to. A box's underside is the floor."""
        cell, wanted, boxes = self.cell, self.wanted, []
        if wanted.at:
            spans = [(x - wanted.within / 5, x + wanted.within / 5) for x in wanted.at]
            floors = map(cell.floor, cell.surfaces_at(wanted.at, wanted.region))
            return [Box.spanning(*spans, (floor, floor + 1)) for floor in floors]
        if wanted.region and wanted.region in cell.named_regions:
            box = cell.regions[wanted.region]
            low = np.append(box.low[:2], cell.floor(wanted.region))
            boxes.append(Box(low, box.high, box.yaw, box.pivot))
        return boxes

    def _met(self, states: State, all_zones: Array, margin: float) -> Array:
        cell, wanted = self.cell, self.wanted
        zones, boxes = all_zones[..., self.objects], states.boxes
        met = self._zones[zones]
        if wanted.region in cell.named_regions:
            box = cell.regions[wanted.region or ""]
            inset = np.minimum(margin, (box.high - box.low)[:2] / 3)
            level = box.from_base(states.positions[..., self.objects, :2])
            met &= ((level >= box.low[:2] + inset) & (level <= box.high[:2] - inset)).all(axis=-1)
        if wanted.at:
            own, allowed = (
                boxes[..., self.objects, :],
                max(
                    wanted.within - margin,
                    min(wanted.within * _LEAST_SHARE, MARGIN / 2),
                    wanted.within / 3,
                ),
            )
            met &= np.linalg.norm(own[..., :2] - wanted.at, axis=-1) <= allowed
            if not (self.on or self.inside or self.negated):
                floors = np.array([*map(cell.floor, cell.zone_names[:-1]), np.nan])
                met &= bottom(own) - floors[zones] < _RESTING
        if wanted.yaw is not None:
            periods = states.periods[..., self.objects].clip(1e-3)
            turns = (states.headings[..., self.objects] - wanted.yaw + periods / 2) % periods
            met &= np.abs(turns - periods / 2) <= _YAW_TOLERANCE * (
                _LEAST_SHARE if margin > 0 else 1
            )
        if wanted.max_tilt:
            met &= states.tilts[..., self.objects] <= wanted.max_tilt
        if wanted.upright is not None:
            met &= (states.tilts[..., self.objects] < UPRIGHT) == wanted.upright
        if self.inside:
            met &= np.isin(relations.containers(states)[..., self.objects], self.inside)
        if self.on:
            own, supports = boxes[..., self.objects, None, :], boxes[..., None, self.on, :]
            met &= relations.rests_on(own, supports, margin).any(axis=-1)
        if self.next_to:
            own, others = boxes[..., self.objects, None, :], boxes[..., None, self.next_to, :]
            beside = relations.next_to(own, others, margin)
            surfaces = np.array([cell.surface_of(name) for name in cell.zone_names[:-1]] + [""])
            beside &= surfaces[zones[..., None]] == surfaces[all_zones[..., None, self.next_to]]
            met &= beside.any(axis=-1)
        return np.asarray(met)

"""Says in words what a step is predicted to do."""

from collections import Counter, defaultdict
from typing import TYPE_CHECKING

import numpy as np

from sem_core import Appearance, Step
from sem_tabletop.relations import containers, rests_on
from sem_tabletop.shapes import UPRIGHT
from sem_tabletop.state import State

if TYPE_CHECKING:
    from sem_tabletop.world import Tabletop  # noqa: F401

_MOVED, _MOST_NAMED = 0.01, 3


class TabletopAppearance(Appearance["Tabletop", State]):
    """The words come from the prediction, so they suit any skill."""

    def describe_step(self, before: State, step: Step) -> str:
        """Return each destination with what goes there, such as `soup to rack`."""
        after, going = step.predicted, defaultdict[str, list[int]](list)
        assert isinstance(after, State)
        moved = np.linalg.norm(after.positions - before.positions, axis=1) > _MOVED
        # What is only nudged is left out, as long as something else goes to another place.
        facts = self.world.facts(before) != self.world.facts(after)
        for k in np.flatnonzero(facts if facts.any() else moved).tolist():
            going[self._destination(before, after, k)].append(k)
        moves = [f"{_listed(before, objects)} {where}" for where, objects in going.items()]
        return "; ".join(moves) or step.call

    def _destination(self, before: State, after: State, k: int) -> str:
        cell, supports = self.world.cell, np.flatnonzero(rests_on(after.boxes[k], after.boxes))
        was, zone = (cell.zone_names[cell.zones(state.positions)[k]] for state in (before, after))
        if containers(before)[k] != (bowl := containers(after)[k]) >= 0:
            return f"into {short_name(after, bowl)}"
        if len(supports):
            return f"onto {short_name(after, supports[0])}"
        if before.tilts[k] >= UPRIGHT > after.tilts[k]:
            return f"upright on {zone}"
        return f"to {zone}" if zone != was else f"elsewhere on {zone}"


def short_name(state: State, k: int) -> str:
    """What a plan calls an object: `soup`, or `scrap 4` if there are several, or `red block 0`."""
    label = state.labels[k]
    return (
        label if label and state.labels.count(label) == 1 else f"{_kind(state, k)} {state.ids[k]}"
    )


def _kind(state: State, k: int) -> str:
    return state.labels[k] or f"{state.colors[k]} block"


def _listed(state: State, objects: list[int]) -> str:
    if len(objects) <= _MOST_NAMED:
        return ", ".join(short_name(state, k) for k in objects)
    counts = Counter(_kind(state, k) for k in objects)
    return ", ".join(f"{count} x {kind}" if count > 1 else kind for kind, count in counts.items())

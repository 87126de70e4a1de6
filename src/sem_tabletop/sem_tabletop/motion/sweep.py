"""Follows a motion through the cell without physics, to tell what it would hit."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from sem_core import Array
from sem_tabletop.geometry import depth_inside
from sem_tabletop.motion.arm import Arm
from sem_tabletop.motion.commands import Grasp, Open, UseTool
from sem_tabletop.relations import containers
from sem_tabletop.sim.snapshot import Bodies, snapshot_of
from sem_tabletop.state import SHAPE, TILT, State
from sem_tabletop.workcell import Workcell

if TYPE_CHECKING:
    from sem_tabletop.sim.collisions import Probe

_INTO_UNSEEN = "the arm would pass through space that the camera has not seen"
_RIM, _AT_HOME = 0.02, 0.01
# On its way through free space, a load tilts by no more than this: a bowl, and any other item.
_LEVEL_BOWL, _LEVEL_ITEM = 0.3, 0.7
# The rest of a `max_tilt` is left for the arm's lag and sag, and for the load's slip.
_PLANNED_SHARE = 0.4
# The far side of a mesh that is held off its middle droops by up to this share of that lever.
_SWING = 0.8


def in_hand(state: State, tool: Array) -> Array:
    """(K,) booleans: the objects that reach around the tool's centre point; a bowl at its rim."""
    level = np.abs(state.positions[:, 2] - tool[2]) < state.sizes[:, 2] / 2 + 0.006
    from_rim = np.linalg.norm((state.positions - tool)[:, :2], axis=1) - state.sizes[:, 0] / 2
    around = np.where(
        state.stands_as("bowl"), abs(from_rim) < _RIM / 2, depth_inside(tool, state.boxes) > -0.005
    )
    return np.asarray(level & around)


class Sweep:
    """What is grasped goes with the hand, and stays where it is let go.

    The fingers may touch objects unless `avoid_objects`; the rest of the arm may not. If the
    motion's `start` is home, an obstacle may be as near there as it is.
    """

    def __init__(
        self,
        cell: Workcell,
        state: State,
        opening: float,
        avoid_objects: bool = False,
        start: Array | None = None,
    ) -> None:
        self._cell, self._arm, self._state = cell, Arm.of(cell), state
        self._opening, self._avoid_objects = opening, avoid_objects
        self._from_home = start is not None and np.abs(start - self._arm.home).max() < _AT_HOME
        self._waiting: list[tuple[Open | Grasp, Array]] = []

    def apply(self, command: Open | Grasp | UseTool, q: Array) -> None:
        """Move the fingers, with the arm at these (J,) angles."""
        if not isinstance(command, UseTool):
            self._waiting.append((command, q))

    def first_hit(self, path: Array, roomy_between: Sequence[Array] | Array | None = None) -> str:
        """Say what would first hit what along (T, J) angles, or return the empty string.

        With `roomy_between`, nothing may come nearer to anything than is safe at speed, or than it
        already is at those angles.
        """
        hit = self._watch(roomy_between)
        for q in path:
            if found := hit(q):
                return f"{found} with the hand at {self._arm.position(q).round(3).tolist()}"
        return ""

    @property
    def is_loaded(self) -> bool:
        """Whether the hand holds something."""
        return self._probe().is_loaded

    def hit_at_rest(self, q: Array) -> str:
        """Say which object is too near to the empty hand for it to wait there, if any is."""
        return self._probe().crowding(q)

    def roomy(self, ends: Sequence[Array]) -> Callable[[Array], bool]:
        """Return a test of single configurations, as `first_hit` makes with `roomy_between`."""
        hit = self._watch(ends)
        return lambda q: not hit(q)

    def _watch(self, roomy_between: Sequence[Array] | Array | None) -> Callable[[Array], str]:
        hit = self._probe().watch(roomy_between)
        if not (space := self._state.space):
            return hit
        from sem_tabletop.motion.body import Body

        body = Body.of(self._cell)
        return lambda q: hit(q) or _INTO_UNSEEN * bool(space.holds(body.surface(q)).any())

    @cached_property
    def _start(self) -> "Probe":
        # MuJoCo is loaded only by the processes that check or simulate.
        from sem_tabletop.sim.collisions import Probe, collisions_in

        simple = _simplified(self._state)
        scene = snapshot_of(simple, self._cell)
        self._arm.set_opening(scene, self._opening)
        probe = Probe(collisions_in(self._cell, Bodies.of(simple)), scene, self._avoid_objects)
        if self._from_home:
            probe.rest_at(self._arm.home)
        return probe

    def _probe(self) -> "Probe":
        """Commands are taken in only now, so that a motion of fixed lines needs no model."""
        probe = self._start
        while self._waiting:
            command, q = self._waiting.pop(0)
            probe.let_go(q, command.width)
            if isinstance(command, Grasp):
                self._take(probe, q)
        return probe

    def _take(self, probe: "Probe", q: Array) -> None:
        cell, state, tool = self._cell, self._state, self._arm.position(q)
        for kind, name in cell.movable.items():
            if cell.solids[name]["handle"].contains(tool):
                # What lies on the tray or in the bin slides about, so it is left out.
                loose = np.isin(cell.zones(state.positions), cell.zones_of(name))
                return probe.take(q, [kind], [f"block{k}" for k in np.flatnonzero(loose)])
        for k in np.flatnonzero(in_hand(state, tool))[:1]:
            riders = np.flatnonzero(containers(state) == k)
            most_tilt = _LEVEL_ITEM if state.items else np.pi
            most_tilt = _LEVEL_BOWL if state.stands_as("bowl")[k] else most_tilt
            probe.take(q, [f"block{i}" for i in (k, *riders)], most_tilt=most_tilt)
            if state.is_mesh[k]:
                lever = np.hypot(*(state.positions[k] - tool)[:2])
                probe.may_swing(float(_SWING * lever))
            for i in (k, *riders):
                if state.items and (item := state.items[i]) and item.max_tilt:
                    probe.keep_level(_PLANNED_SHARE * (item.max_tilt - state.tilts[i]))
        return None


def _simplified(state: State) -> State:
    """Boxes in place of all but meshes and standing round things, as a prediction has them."""
    if not state.items:
        return state
    keep, extras = (
        state.stands_as("cylinder", "bowl") | state.is_mesh,
        np.zeros((len(state.ids), 5)),
    )
    extras[:, SHAPE - TILT] = state.values[:, SHAPE] * keep
    extras[state.is_mesh] = state.values[state.is_mesh, TILT:]
    return state.holding(
        tuple(i if k else None for i, k in zip(state.items, keep, strict=True)), extras
    )

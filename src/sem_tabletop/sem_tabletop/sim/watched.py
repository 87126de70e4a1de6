"""A simulated cell that is observed through cameras, the detector and the tracker."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import replace
from itertools import cycle, islice
from typing import Any

import numpy as np

from sem_core import Array
from sem_core.errors import PerceptionError
from sem_core.toolkit import holds
from sem_tabletop.catalogue import Catalogue
from sem_tabletop.motion.safety import MotionChecker
from sem_tabletop.perception.detection import OBSTACLE, UNSEEN, Detection
from sem_tabletop.perception.evidence import Hideout, evidence, searched
from sem_tabletop.perception.looking import Wishes, look_around
from sem_tabletop.perception.sight import Sight
from sem_tabletop.perception.tracking import Tracker
from sem_tabletop.sim.arena import TabletopArena
from sem_tabletop.sim.camera import Camera, bumped
from sem_tabletop.sim.faults import Faults
from sem_tabletop.sim.simulator import Simulator
from sem_tabletop.state import State
from sem_tabletop.vision.cameras import Mount
from sem_tabletop.vision.palette import Palette
from sem_tabletop.vision.scenery import Scenery, Shot
from sem_tabletop.workcell import Workcell

_PALETTE = Palette()
_ROUNDS, _LOOKS, _FRAMES, _FRAME_S = 2, 4, 20, 0.1


class WatchedArena(TabletopArena):
    """Success is still the simulator's truth; `details` says if the camera claimed otherwise.

    Pictures are taken only while the arm stands still.
    """

    def __init__(
        self,
        simulator: Simulator,
        true: Workcell,
        start: State,
        faults: Faults,
        seed: int,
        mounts: Sequence[Mount],
        catalogue: Catalogue | None = None,
        everyday: bool = False,
    ) -> None:
        super().__init__(simulator, true, start, faults, seed)
        scene = self._true, self._bodies, self._start.colors
        self._cameras = [
            (mount, Camera(*scene, bumped(mount, seed) if faults.bumps(seed) else mount, seed))
            for mount in mounts
        ]
        self._filed, self._tracker = self._cell, Tracker(self._cell)
        self._scenery = Scenery(self._cell, _PALETTE, everyday)
        self._scenery.catalogue = catalogue or Catalogue.of(start)
        self._wishes: Wishes | None = Wishes.survey()
        self._sight: Sight | None = None
        self._time, self._claimed_wrongly = 0.0, False
        self._hideouts: list[Hideout] = []
        self._pictured = 0

    def observe(self) -> State:
        """Raises if the tracker stays in doubt."""
        wishes, self._wishes = self._wishes, None
        if wishes:
            self._look_around(wishes)
        try:
            return self._tracked()
        except PerceptionError:
            if not wishes or wishes.everything or not any(m.on_hand for m, _ in self._cameras):
                raise
        # Something is not where it was expected, so it is looked for everywhere.
        self._scenery.renew()
        self._look_around(Wishes.survey())
        return self._tracked()

    def _look_around(self, wishes: Wishes) -> None:
        def see() -> Sight:
            self._look()
            return self._scenery.sight()

        self._scenery.looking = True
        try:
            look_around(
                self._filed,
                wishes,
                lambda: self.frames[-1, self._arm.joints],
                see,
                lambda way: self._move("a move to look", [way]),
            )
        finally:
            self._scenery.looking = False

    def _tracked(self) -> State:
        unmoved = self._pictured == len(self.frames)
        looks = [self._named(self._scenery.known()) if unmoved else self._look()]
        self._sight = sight = self._scenery.sight()
        self._cell = self._simulator.cell = cell = self._filed.shifted(sight.shifts)
        self._checker, before = MotionChecker(cell), self._tracker.state()
        self._tracker.note_cell(cell)
        # A picture takes long to render, so one stands for all if it shows nothing unexpected.
        hasty = self._watch(deepcopy(self._tracker, {id(cell): cell}), looks)
        state = None if hasty.problem() else hasty.state()
        if state and (before is None or before.ids == state.ids):
            self._tracker = hasty
            return sight.added_to(state)
        for _ in range(_ROUNDS):
            looks += [self._look() for _ in range(_LOOKS - len(looks))]
            self._watch(self._tracker, looks)
            if not self._tracker.problem() and (state := self._tracker.state()):
                return sight.added_to(state)
            looks = []
        raise PerceptionError(
            sight.problem or f"cannot observe the blocks: {self._tracker.problem()}"
        )

    def _look(self) -> list[Detection]:
        snapshot = self.frames[-1]
        for mount, camera in self._cameras:
            self._scenery.see(Shot(camera.frame(snapshot), mount, snapshot[None, self._arm.joints]))
        self._pictured = len(self.frames)
        return self._named(self._scenery.known())

    def _watch(self, tracker: Tracker, looks: list[list[Detection]]) -> Tracker:
        """The scene stands still, so the same few pictures are shown in turn."""
        for number, seen in enumerate(islice(cycle(looks), _FRAMES * len(looks)), start=1):
            self._time += _FRAME_S
            tracker.update(self._time, seen)
            if number >= 2 * _FRAMES and not tracker.problem():
                break
        return tracker

    def execute(self, skill: str, params: Array, state: State) -> float:
        """Whatever the arm may have moved is not taken for gone, and is looked at afterwards."""
        self._tracker.note_arm(False, state.ids)
        before = len(self.frames)
        try:
            return super().execute(skill, params, state)
        finally:
            if len(self.frames) > before:
                assert self.expected is None or isinstance(self.expected, State)
                self._wishes = Wishes.after(state, self.expected, np.ones(len(state.ids), bool))
                self._scenery.disturb(self._wishes.vacated)

    def search(self, task: Any, state: State) -> State:
        """Look into whatever hidden space could hold an object of the goal."""

        def look(places: Sequence[Array]) -> State:
            self._look_around(Wishes.into(places))
            return self._tracked()

        return searched(task, state, self._scenery.catalogue.entries, look, self._hideouts)

    def confirm(self, task: Any, state: State) -> State:
        """Called when the camera shows the goal met."""
        if not holds(task, state := self.search(task, state)):
            return state
        self._claimed_wrongly = True
        truth = super().confirm(task, state)
        self._claimed_wrongly = False
        return truth

    def details(self) -> dict[str, Any]:
        """With `false_success`: a robot would have reported success, and been wrong.

        `unseen` lists the hidden space that the goal depends on, and `shifted` the fixtures that
        are not where their file has them.
        """
        more = evidence(self._hideouts, self._sight.shifts if self._sight else ())
        return super().details() | {"false_success": self._claimed_wrongly} | more

    def _named(self, found: list[Detection]) -> list[Detection]:
        """A goal may name the scene's ids, which no camera can see."""
        if self._tracker.state():
            return found

        def named(seen: Detection) -> Detection:
            nearest = np.linalg.norm(self._start.positions - seen.position, axis=1).argmin()
            return replace(seen, label=str(self._start.ids[nearest]))

        return [seen if seen.color in (OBSTACLE, UNSEEN) else named(seen) for seen in found]

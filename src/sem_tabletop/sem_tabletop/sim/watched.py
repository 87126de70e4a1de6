"""A simulated cell that is observed through the camera, the detector and the tracker."""

from copy import deepcopy
from dataclasses import replace
from itertools import cycle, islice
from typing import Any

import numpy as np

from sem_core.errors import PerceptionError
from sem_tabletop.catalogue import Catalogue
from sem_tabletop.perception.detection import Detection
from sem_tabletop.perception.tracking import Tracker
from sem_tabletop.perception.unseen import unseen_that_matters
from sem_tabletop.perception.verdict import with_unseen
from sem_tabletop.sim.arena import TabletopArena
from sem_tabletop.sim.camera import Camera, mounted
from sem_tabletop.sim.faults import Faults
from sem_tabletop.sim.simulator import Simulator
from sem_tabletop.sim.snapshot import ARM
from sem_tabletop.state import State
from sem_tabletop.vision.detector import CellDetector
from sem_tabletop.vision.palette import Palette
from sem_tabletop.workcell import Workcell

_PALETTE = Palette()
_ROUNDS, _LOOKS, _FRAMES, _FRAME_S = 2, 4, 20, 0.1


class WatchedArena(TabletopArena):
    """Success is still the simulator's truth; `details` says if the camera claimed otherwise."""

    def __init__(
        self,
        simulator: Simulator,
        true: Workcell,
        start: State,
        faults: Faults,
        seed: int,
        catalogue: Catalogue | None = None,
        everyday: bool = False,
    ) -> None:
        super().__init__(simulator, true, start, faults, seed)
        pose = mounted(self._cell, seed)
        self._camera = Camera(self._true, self._bodies, self._start.colors, pose, seed)
        self._detector, self._tracker = (
            CellDetector(self._cell, pose, _PALETTE, everyday),
            Tracker(self._cell),
        )
        self._detector.catalogue = catalogue or Catalogue.of(start)
        self._time, self._claimed_wrongly = 0.0, False
        self._unseen: list[dict[str, object]] = []

    def observe(self) -> State:
        """Raises if the tracker stays in doubt."""
        before, looks = self._tracker.state(), [self._look()]
        # A picture takes long to render, so one stands for all if it shows nothing unexpected.
        hasty = self._watch(deepcopy(self._tracker, {id(self._cell): self._cell}), looks)
        state = None if hasty.problem() else hasty.state()
        if state and (before is None or before.ids == state.ids):
            self._tracker = hasty
            return state
        for _ in range(_ROUNDS):
            looks += [self._look() for _ in range(_LOOKS - len(looks))]
            self._watch(self._tracker, looks)
            if not self._tracker.problem() and (state := self._tracker.state()):
                return state
            looks = []
        raise PerceptionError(f"cannot observe the blocks: {self._tracker.problem()}")

    def _look(self) -> list[Detection]:
        snapshot = self.frames[-1]
        seen = self._detector.detect(self._camera.frame(snapshot), snapshot[ARM])
        return seen if self._tracker.state() else list(map(self._named, seen))

    def _watch(self, tracker: Tracker, looks: list[list[Detection]]) -> Tracker:
        """The scene stands still, so the same few pictures are shown in turn."""
        for number, seen in enumerate(islice(cycle(looks), _FRAMES * len(looks)), start=1):
            self._time += _FRAME_S
            tracker.update(self._time, seen)
            if number >= 2 * _FRAMES and not tracker.problem():
                break
        return tracker

    def execute(self, skill: str, params: Any, state: State) -> float:
        """Whatever the arm may have moved is not taken for gone."""
        self._tracker.note_arm(False, state.ids)
        return super().execute(skill, params, state)

    def confirm(self, task: Any, state: State) -> State:
        """Called when the camera shows the goal met."""
        if (suspected := with_unseen(task, state)) is not state:
            return suspected
        self._claimed_wrongly, self._unseen = True, unseen_that_matters(task, state)
        truth = super().confirm(task, state)
        self._claimed_wrongly = False
        return truth

    def details(self) -> dict[str, Any]:
        """With `false_success`: a robot would have reported success, and been wrong.

        `unseen` lists the hidden space that the claim depends on.
        """
        unseen = {"unseen": self._unseen} if self._unseen else {}
        return super().details() | {"false_success": self._claimed_wrongly} | unseen

    def _named(self, seen: Detection) -> Detection:
        """A goal may name the scene's ids, which no camera can see."""
        nearest = np.linalg.norm(self._start.positions - seen.position, axis=1).argmin()
        return replace(seen, label=str(self._start.ids[nearest]))

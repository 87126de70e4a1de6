"""A simulated cell that is observed through the camera, the detector and the tracker."""

from dataclasses import replace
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
# The scene stands still, so each detection is counted as several frames.
_LOOKS, _FRAMES_PER_LOOK, _FRAME_S = 4, 20, 0.1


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
        snapshot = self.frames[-1]
        for _ in range(_LOOKS):
            seen = self._detector.detect(self._camera.frame(snapshot), snapshot[ARM])
            seen = seen if self._time else list(map(self._named, seen))
            for _ in range(_FRAMES_PER_LOOK):
                self._time += _FRAME_S
                self._tracker.update(self._time, seen)
            if not self._tracker.problem() and (state := self._tracker.state()):
                return state
        raise PerceptionError(f"cannot observe the blocks: {self._tracker.problem()}")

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

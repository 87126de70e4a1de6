"""Pictures of what the twin has done."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial

import numpy as np
from sem_msgs.srv import GetRecording

from sem_core import Array
from sem_planner_ros.recorder import Recorder
from sem_ros_util.calling import ServiceCaller, checked
from sem_ros_util.node import ThreadedNode
from sem_tabletop import Tabletop
from sem_tabletop.sim.render import render
from sem_tabletop.sim.snapshot import Bodies, snapshot_of
from sem_tabletop_ros.scenes import scene_state

_WIDTH = 720


class TwinRecorder(Recorder[Tabletop]):
    """Renders the frames that the twin keeps of its physics."""

    def __init__(self, node: ThreadedNode, world: Tabletop) -> None:
        self.world = world
        self._service = ServiceCaller(node, GetRecording, "twin/recording")

    def pictures(self, result: Mapping[str, object]) -> Callable[[], Iterable[Array]]:
        """Fetch the recording of the present episode."""
        recording = checked(self._service.call(GetRecording.Request()))
        start, cell = scene_state(recording.start), self.world.true_cell or self.world.cell
        frames = np.reshape(recording.frames, (-1, len(snapshot_of(start, cell))))
        return partial(
            render, cell, Bodies.of(start), start.colors, frames, _WIDTH, list(recording.captions)
        )

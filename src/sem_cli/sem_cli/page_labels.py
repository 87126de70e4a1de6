"""The labels on one visitor's page, laid out again whenever that visitor's camera moves."""

import threading
from collections.abc import Sequence
from typing import Any

import numpy as np

from sem_planner_ros.labels import View
from sem_planner_ros.markers import LEADERS
from sem_ros_util.geometry import xyz

# viser writes at a fixed size on the screen.
_LINE_PIXELS, _LEADER_COLOR = 14, (200, 200, 200)


class PageLabels:
    """Shows text markers to a viser client."""

    def __init__(self, client: Any) -> None:
        self._client, self._lock = client, threading.Lock()
        self._anchors, self._handles = np.empty((0, 3)), list[Any]()
        client.camera.on_update(lambda _: self._arrange())

    def show(self, markers: Sequence[Any]) -> None:
        """Show these texts in place of the last. A leader tells where its text belongs."""
        anchors = {marker.id: marker.points[0] for marker in markers if marker.ns == LEADERS}
        labels = [marker for marker in markers if marker.text]
        with self._lock:
            if [label.text for label in labels] != [handle.text for handle in self._handles]:
                for handle in self._handles:
                    handle.remove()
                self._handles = [
                    self._client.scene.add_label(f"/labels/{k}", one.text, anchor="center-center")
                    for k, one in enumerate(labels)
                ]
            points = [xyz(anchors.get(label.id, label.pose.position)) for label in labels]
            self._anchors = np.array(points).reshape(-1, 3)
        self._arrange()

    def _arrange(self) -> None:
        camera = self._client.camera
        with self._lock:
            view = View(np.array(camera.position), np.array(camera.look_at))
            line = 2 * np.tan(camera.fov / 2) * _LINE_PIXELS / max(camera.image_height, 1)
            texts = [handle.text for handle in self._handles]
            centres = view.spread(self._anchors, texts, line * view.depths(self._anchors))
            for handle, centre in zip(self._handles, centres, strict=True):
                handle.position = tuple(centre)
            leaders = np.stack([self._anchors, centres], axis=1)
            self._client.scene.add_line_segments("/leaders", leaders, _LEADER_COLOR, line_width=1)

"""Draws RViz markers on a viser page. Nothing on the page reaches the graph."""

import html
import threading
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from visualization_msgs.msg import Marker

from sem_cli.page_labels import PageLabels
from sem_core import InputError
from sem_planner_ros.markers import IDS_PER_STEP, LEADERS
from sem_ros_util.geometry import xyz
from sem_tabletop.robots.looks import mesh_parts, shipped_meshes

try:
    import trimesh
    import viser
except ImportError:
    raise InputError("the viewer needs the view extra: pip install 'sem-planner[view]'") from None

_NOTE = "<p style='margin: 8px 12px'>{}</p>"
_UNPAINTED = (0.2, 0.2, 0.22)
_IN_THE_PANEL = ("goal", "steps", "outcome", "note")


class _Server(viser.ViserServer):  # type: ignore[misc]
    def request_share_url(self, verbose: bool = True) -> None:
        """Any visitor could otherwise open a public tunnel to the page."""


class Page:
    """One scene and one panel, the same for every visitor."""

    def __init__(self, host: str, port: int) -> None:
        self._server = server = _Server(host, port, "sem-planner", verbose=False)
        self.port = server.get_port()
        server.gui.configure_theme(
            dark_mode=True, show_logo=False, show_share_button=False, control_width="large"
        )
        self._lock = threading.Lock()
        self._drawn: dict[str, dict[str, tuple[Any, Any]]] = {"plan": {}, "robot": {}}
        self._plan: Sequence[Any] = ()
        self._labels: dict[int, PageLabels] = {}
        self._panel = server.gui.add_html(_NOTE.format("Waiting for a graph."))
        self._slider = server.gui.add_slider("Step (0: all)", 0, 1, 1, 0)
        self._slider.on_update(lambda _: self._draw_plan())
        server.on_client_connect(self._welcome)
        server.on_client_disconnect(self._dismiss)

    def close(self) -> None:
        """Stop listening."""
        self._server.stop()

    def show_robot(self, markers: Sequence[Any]) -> None:
        """Take in `robot_markers`."""
        with self._lock:
            self._draw("robot", markers)

    def show_plan(self, markers: Sequence[Any]) -> None:
        """Take in `plan_markers`. A new plan is shown whole, wherever the slider stood."""
        earlier, self._plan = self._plan, [m for m in markers if m.action == Marker.ADD]
        if self._plan == earlier:
            return
        if _step_texts(self._plan) != _step_texts(earlier):
            self._slider.value = 0
        self._draw_plan()
        for client in () if earlier else self._server.get_clients().values():
            self._aim(client)

    def _welcome(self, client: Any) -> None:
        self._aim(client)
        with self._lock:
            self._labels[client.client_id] = PageLabels(client)
        self._draw_plan()

    def _dismiss(self, client: Any) -> None:
        with self._lock:
            self._labels.pop(client.client_id, None)

    def _aim(self, client: Any) -> None:
        """At another world's objects, or else at the arm's cell."""
        camera = client.camera
        camera.position, camera.look_at = (1.35, -0.4, 0.85), (0.3, 0.12, 0.16)
        if points := [xyz(m.pose.position) for m in self._plan if m.ns == "objects"]:
            low, high = np.min(points, axis=0), np.max(points, axis=0)
            middle, reach = (low + high) / 2, max((high - low).max(), 0.5)
            # The panel covers the right of the page.
            middle[0] += 0.3 * reach
            camera.position, camera.look_at = middle + reach * np.array([0, -0.3, 0.8]), middle

    def _draw_plan(self) -> None:
        """With the slider on a step, later ones are left out."""
        with self._lock:
            markers, chosen = self._plan, self._slider.value
            self._slider.max = max([1, *map(_step, markers)])
            listed = [m for m in markers if m.ns in _IN_THE_PANEL]
            lines = (_line(marker, bool(chosen) and _step(marker) == chosen) for marker in listed)
            self._panel.content = "".join(lines) or _NOTE.format("No goal yet.")
            shown = [m for m in markers if m.ns not in _IN_THE_PANEL and _shown(m, chosen)]
            self._draw("plan", [m for m in shown if not m.text and m.ns != LEADERS])
            for labels in self._labels.values():
                labels.show(shown)

    def _draw(self, layer: str, markers: Sequence[Any]) -> None:
        old, new = self._drawn[layer], {}
        for marker in markers:
            name, look = f"/{layer}/{marker.ns}{marker.id}", _look(marker)
            known, handle = old.pop(name, (None, None))
            if known != look:
                if handle:
                    handle.remove()
                handle = self._add(name, marker)
            if handle:
                turn = marker.pose.orientation
                handle.position, handle.wxyz = (
                    tuple(xyz(marker.pose.position)),
                    (turn.w, turn.x, turn.y, turn.z),
                )
            new[name] = look, handle
        for _, handle in old.values():
            if handle:
                handle.remove()
        self._drawn[layer] = new

    def _add(self, name: str, marker: Any) -> Any:
        scene, color = self._server.scene, _rgb(marker)
        if marker.type == Marker.LINE_STRIP:
            points = np.array([xyz(point) for point in marker.points]).reshape(-1, 3)
            segments = np.stack([points[:-1], points[1:]], axis=1)
            return scene.add_line_segments(
                name, segments, color, line_width=min(800 * marker.scale.x, 5.6)
            )
        if marker.type == Marker.MESH_RESOURCE:
            # Only our own meshes are drawn: a path in a message is never opened.
            own = [path for path in shipped_meshes() if path.as_uri() == marker.mesh_resource]
            return scene.add_glb(name, _link(own[0]), scale=marker.scale.x) if own else None
        if (mesh := _solid(marker)) is None:
            return None
        opacity = marker.color.a if marker.color.a < 1 else None
        look = {"color": color, "opacity": opacity, "flat_shading": True, "side": "double"}
        return scene.add_mesh_simple(name, mesh.vertices, mesh.faces, **look)


def _solid(marker: Any) -> Any:
    points, sides = np.array([xyz(point) for point in marker.points]), xyz(marker.scale)
    if marker.type == Marker.CUBE:
        return trimesh.creation.box(sides)
    if marker.type == Marker.CYLINDER:
        return trimesh.creation.cylinder(sides[0] / 2, sides[2])
    if marker.type == Marker.TRIANGLE_LIST and len(points) and not len(points) % 3:
        return trimesh.Trimesh(points, np.arange(len(points)).reshape(-1, 3))
    if marker.type == Marker.ARROW and len(points) == 2:
        turn = trimesh.geometry.align_vectors([0, 0, 1], points[1] - points[0])
        head = trimesh.creation.cone(sides[1] / 2, sides[2], 12, transform=turn)
        return head.apply_translation(points[0])
    return None


@cache
def _link(mesh: Path) -> bytes:
    parts = []
    for part, color in mesh_parts(mesh):
        paint = trimesh.visual.material.PBRMaterial(
            baseColorFactor=[*(color or _UNPAINTED), 1.0], metallicFactor=0.0, roughnessFactor=0.6
        )
        parts.append(part.smooth_shaded.copy())
        parts[-1].visual = trimesh.visual.TextureVisuals(material=paint)
    return bytes(trimesh.Scene(parts).export(file_type="glb", include_normals=True))


def _step(marker: Any) -> int:
    return int(marker.id // IDS_PER_STEP)


def _step_texts(markers: Sequence[Any]) -> list[str]:
    return [marker.text for marker in markers if marker.ns == "steps"]


def _shown(marker: Any, chosen: int) -> bool:
    if not (chosen and _step(marker)):
        return True
    return _step(marker) <= chosen if marker.ns == "ghosts" else _step(marker) == chosen


def _look(marker: Any) -> tuple[Any, ...]:
    return marker.type, marker.scale, marker.color, marker.text, marker.points, marker.mesh_resource


def _rgb(marker: Any) -> tuple[int, ...]:
    return tuple(round(255 * part) for part in (marker.color.r, marker.color.g, marker.color.b))


def _line(marker: Any, chosen: bool) -> str:
    style = f"margin: 6px 12px; padding-left: 8px; border-left: 6px solid rgb{_rgb(marker)}"
    weight = "bold" if chosen or marker.ns in ("goal", "outcome") else "normal"
    # The panel wraps lines itself. A step's last line has its figures.
    words, _, last = marker.text.rpartition("\n" if _step(marker) else "\0")
    text = (
        f"{html.escape(words)}<br><small>{html.escape(last)}</small>"
        if words
        else html.escape(last)
    )
    tint = f"; color: rgb{_rgb(marker)}" if marker.ns == "outcome" else ""
    return f"<p style='{style}{tint}; font-weight: {weight}'>{text}</p>"

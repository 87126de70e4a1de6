"""Builds a marker array in the namespaces that RViz and `sem view` show."""

import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import count, pairwise

import numpy as np
from sem_msgs.msg import Progress
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker

from sem_core import Array, Lettering, Shape
from sem_planner_ros.labels import View
from sem_ros_util.geometry import point, quaternion, turned, vector, xyz

IDS_PER_STEP = 10_000
"""A marker's id, divided by this, is the number of the step that it belongs to, or 0."""
LEADERS = "leaders"
"""The namespace of the lines that lead to labels which were moved. Each has its label's id."""
TEXT = (1.0, 1.0, 1.0, 1.0)
_DONE, _RUNNING, _AHEAD = (0.55, 0.55, 0.55, 0.7), (1.0, 0.8, 0.1, 1.0), (0.45, 0.8, 1.0, 0.9)
_FAILED, _REACHED, _NOTE = (1.0, 0.3, 0.25, 1.0), (0.4, 0.95, 0.5, 1.0), (1.0, 0.7, 0.4, 1.0)
_COLUMNS, _ROWS, _MOST_TEXT = 46, 20, 400
_ARC = np.linspace(0, 1, 17)[:, None]
Numbers = Iterable[float]
Color = Sequence[float]


class Markers:
    """Collects markers in one frame. The first clears whatever was drawn before."""

    def __init__(self, frame: str) -> None:
        self._frame, self._step = frame, 0
        self._ids, self._labels = {0: count(1)}, list[Marker]()
        self.markers = [Marker(action=Marker.DELETEALL)]
        self.markers[0].header.frame_id = frame

    def begin_step(self, index: int, progress: Progress) -> Color:
        """Have the next markers belong to a step, or with -1 to none. Return its colour."""
        self._step, running = index + 1, progress.running_step
        self._ids.setdefault(self._step, count(IDS_PER_STEP * self._step))
        if index == running:
            return _FAILED if progress.failed else _RUNNING
        return _DONE if index < running else _AHEAD

    def shapes(self, shapes: Iterable[Shape], height: float, opacity: float = 1.0) -> None:
        """Add shapes, with labels of this `height`."""
        for shape in shapes:
            if any(shape.size):
                self._shape(shape, opacity)
            if shape.label:
                upward = np.abs(shape.rotation[2]) if shape.rotation else [0, 0, 1]
                above = np.add(
                    shape.position, [0, 0, np.dot(upward, shape.size) / 2 + 0.8 * height]
                )
                space = "ids" if shape.name else shape.group
                self._labels.append(self.text(space, above, shape.label, TEXT, height))

    def plan(self, stages: Sequence[Sequence[Shape]], progress: Progress, height: float) -> None:
        """Given the shapes before and after each step, add arrows to ghosts of what it moves."""
        for i, (before, after) in enumerate(pairwise(stages)):
            color, was = self.begin_step(i, progress), {one.name: one.position for one in before}
            width, peaks = height / (4 if i == progress.running_step else 8), []
            for shape in (shape for shape in after if shape.name and shape.name in was):
                start, end = np.array(was[shape.name]), np.array(shape.position)
                if np.linalg.norm(end - start) > 0.4 * height:
                    peaks.append(self._arrow(start, end, width, color))
                    opacity = 0.15 if i < progress.running_step else 0.4
                    self._shape(replace(shape, group="ghosts"), opacity)
            for peak in peaks[:1]:
                above = peak + [0, 0, height]
                self._labels.append(self.text("paths", above, f"step {i + 1}", color, height))

    def spread_labels(self, view: View) -> None:
        """Move the labels of shapes and steps apart, and lead a line to each that has moved."""
        labels = self._labels
        anchors = np.array([xyz(label.pose.position) for label in labels]).reshape(-1, 3)
        heights = np.array([label.scale.z for label in labels])
        centres = view.spread(anchors, [label.text for label in labels], heights)
        for label, anchor, centre in zip(labels, anchors, centres, strict=True):
            if (centre != anchor).any():
                label.pose.position, width = point(centre), [label.scale.z / 20, 0, 0]
                leader = self._add(LEADERS, Marker.LINE_STRIP, [0, 0, 0], width, _DONE)
                leader.id, leader.points = label.id, [point(anchor), point(centre)]

    def _shape(self, shape: Shape, opacity: float) -> None:
        *tint, alpha = (*shape.color, 1.0)[:4]
        kind = Marker.CYLINDER if shape.round else Marker.CUBE
        kind, size = (Marker.TRIANGLE_LIST, (1, 1, 1)) if shape.corners else (kind, shape.size)
        marker = self._add(shape.group, kind, shape.position, size, (*tint, alpha * opacity))
        marker.pose.orientation = (
            quaternion(shape.rotation) if shape.rotation else turned(shape.yaw)
        )
        marker.points = list(map(point, shape.corners))

    def solid(
        self, space: str, kind: int, where: Numbers, rotation: Array, size: Numbers, color: Color
    ) -> Marker:
        """Add a marker of any type, turned by a (3, 3) rotation, and return it."""
        marker = self._add(space, kind, where, size, color)
        marker.pose.orientation = quaternion(rotation)
        return marker

    def _arrow(self, start: Array, end: Array, width: float, color: Color) -> Array:
        """Add an arrow that arches from one point to another, and return its highest point."""
        points = start + _ARC * (end - start)
        points[:, 2:] += _ARC * (1 - _ARC) * max(float(np.linalg.norm(end - start)), 40 * width)
        last = points[-2] - points[-1]
        neck = points[-1] + 6 * width * last / np.linalg.norm(last)
        shaft = self._add("paths", Marker.LINE_STRIP, [0, 0, 0], [width, 0, 0], color)
        shaft.points = list(map(point, points))
        head = self._add("paths", Marker.ARROW, [0, 0, 0], [width, 4 * width, 6 * width], color)
        head.points = [point(neck), point(end)]
        return np.asarray(points[points[:, 2].argmax()])

    def text(
        self, space: str, where: Numbers, text: str, color: Color, height: float = 0.03
    ) -> Marker:
        """Add some lines of text, centred on a point, and return their marker."""
        # Scale x is the width of a space.
        marker = self._add(space, Marker.TEXT_VIEW_FACING, where, [0.4 * height, 0, height], color)
        marker.text = text
        return marker

    def legend(self, progress: Progress, note: str, lettering: Lettering) -> None:
        """Add the goal, its steps, its outcome and a note."""
        plan, foot, up = progress.plan, lettering.foot, lettering.up
        entries: list[tuple[int, str, str, Color | None]] = []
        entries += [(-1, "goal", f"Goal: {plan.goal}", TEXT)] if plan.goal else []
        for i, step in enumerate(plan.steps):
            skill = "" if step.description.startswith(f"{step.skill}(") else f"{step.skill}, "
            figures = f"{skill}cost {step.predicted_cost:.2f}, confidence {step.confidence:.0%}"
            figures += f"; also moves {', '.join(step.bystanders)}" if step.bystanders else ""
            entries.append((i, "steps", f"{i + 1}. {step.description}\n{figures}", None))
        if plan.steps:
            entries.append((-1, "steps", f"predicted cost {plan.predicted_cost:.2f}", TEXT))
        if outcome := progress.outcome:
            entries.append((-1, "outcome", outcome, _FAILED if progress.failed else _REACHED))
        entries += [(-1, "note", note, _NOTE)] if note else []

        texts = [_wrapped(entry[2]) for entry in entries]
        heights = np.array([text.count("\n") + 1.4 for text in texts])
        # A long plan is written smaller, so that it stays on the screen.
        line = up * _ROWS / max(heights.sum(), _ROWS)
        middles = heights.sum() - heights.cumsum() + heights / 2
        for (step, space, _, color), text, middle in zip(entries, texts, middles, strict=True):
            own = self.begin_step(step, progress)
            self.text(space, foot + middle * line, text, color or own, 0.9 * line[2])

    def _add(self, space: str, kind: int, where: Numbers, size: Numbers, color: Color) -> Marker:
        marker = Marker(ns=space, id=next(self._ids[self._step]), type=kind)
        marker.header.frame_id = self._frame
        marker.pose.position, marker.scale = point(where), vector(size)
        marker.color = ColorRGBA(**dict(zip("rgba", map(float, color), strict=True)))
        self.markers.append(marker)
        return marker


def _wrapped(text: str) -> str:
    short = text if len(text) <= _MOST_TEXT else f"{text[:_MOST_TEXT]}..."
    return "\n".join(
        textwrap.fill(line, _COLUMNS, break_on_hyphens=False) for line in short.split("\n")
    )

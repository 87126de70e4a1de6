"""A state of the house, drawn from above."""

from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

import sem_core as sem

_OPEN, _SHUT, _FLOOR, _ROBOT = "#cfe8d2", "#c9ccd4", "#f6efe2", "#2b6cd4"


def floor_plan(house: Any, state: sem.ObjectState) -> sem.Array:
    """The rooms of pyrobosim's `house`, with the places, the items and the robot of `state`."""
    figure, (robot, *others) = Figure((4.8, 3.6), dpi=100), state.objects()
    axes = figure.add_axes((0, 0, 1, 1), aspect="equal")
    axes.axis("off")
    for room in (*house.hallways, *house.rooms):
        axes.fill(*room.polygon.exterior.xy, facecolor=_FLOOR, edgecolor="#8a7d66")
    spots = {place.name: (place.pose.x, place.pose.y) for place in house.locations}
    stands = {place.name: place.children[0].nav_poses[0] for place in house.locations}
    pose = stands.get(robot["at"], stands["table"])
    spots["robot"] = pose.x, pose.y
    axes.plot(*spots["robot"], "o", color=_ROBOT, markersize=15, zorder=4)
    for place in house.locations:
        is_open = next((o["open"] for o in others if o["name"] == place.name), 1)
        axes.fill(
            *place.polygon.exterior.xy, facecolor=_OPEN if is_open else _SHUT, edgecolor="gray"
        )
    for name, (x, y) in spots.items():
        items = [o["name"] for o in others if o.get("at") == name]
        shut = any(o["name"] == name and not o.get("open", 1) for o in others)
        if name != "robot":
            axes.text(x, y + 0.42, name + " (shut)" * shut, ha="center", size=8, weight="bold")
        for row, item in enumerate(items):
            tag = {"boxstyle": "round,pad=0.15", "facecolor": "#ffd966", "linewidth": 0}
            where = x + 0.65 * (name == "robot"), y + 0.1 - 0.3 * row
            axes.text(*where, item, ha="center", va="center", size=7, bbox=tag, zorder=5)
    canvas: Any = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3].copy()

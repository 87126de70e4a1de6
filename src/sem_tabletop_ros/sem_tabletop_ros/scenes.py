"""Blocks to and from `sem_msgs/Scene`."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from geometry_msgs.msg import Point32, Polygon
from sem_msgs import msg
from sem_msgs.msg import Block, Scene

from sem_core import Array, InputError
from sem_core.toolkit import documents
from sem_ros_util.geometry import point, vector, xyz
from sem_tabletop import State, Workcell
from sem_tabletop.fixtures import Shift
from sem_tabletop.geometry import Box
from sem_tabletop.scenes import Blocks, message_data, scene_schema
from sem_tabletop.state import LONGEST_SIDE, MAX_BLOCKS, SHORTEST_SIDE, WIDEST_GRASP

_AS_IN_FILES = ("id", "color", "label", "shape", "mass", "tilt", "spin", "max_tilt")


def scene_message(state: State | None) -> Scene:
    """A state as a `sem_msgs/Scene`; None gives an empty one."""
    if state is None:
        return Scene()
    return Scene(
        blocks=list(map(_block, state.blocks(), state.boxes)),
        size=min(float(state.size), WIDEST_GRASP),
        obstacles=box_messages(state.obstacles),
        unseen=box_messages(state.unseen),
        shifts=shift_messages(state.shifts),
        hand=[point(state.posture)] if state.posture.size else [],
    )


def scene_state(scene: Scene, standing_in: Workcell | None = None) -> State:
    """Check a scene's blocks as a scene file's would be; with a workcell, their places too."""
    if (count := max(len(scene.blocks), len(scene.obstacles), len(scene.unseen))) > MAX_BLOCKS:
        raise InputError(f"scene: {count} blocks or obstacles, but the limit is {MAX_BLOCKS}")
    schema = scene_schema(standing_in) if standing_in else Blocks
    state = documents.validate(message_data(scene), schema, "scene").state()
    return replace(state, shifts=shifts_in(scene)) if scene.shifts else state


def box_messages(rows: Iterable[Array]) -> list[Block]:
    """(7,) rows as messages."""
    return list(map(_box, rows))


def box_rows(boxes: Iterable[Block]) -> Array:
    """Messages as (N, 7) rows."""
    return np.reshape([[*xyz(box.position), box.yaw, *xyz(box.size)] for box in boxes], (-1, 7))


def shift_messages(shifts: Iterable[Shift]) -> list[msg.Shift]:
    """Shifted fixtures as messages."""
    return [msg.Shift(**shift._asdict()) for shift in shifts]


def shifts_in(message: Any) -> tuple[Shift, ...]:
    """The `shifts` of a message."""
    return tuple(Shift(one.name, one.x, one.y, one.yaw) for one in message.shifts)


def _box(row: Array, **fields: object) -> Block:
    return Block(
        position=point(row[Box.POSITION]),
        yaw=float(row[Box.YAW]),
        size=vector(row[Box.SIZE]),
        **fields,
    )


def _block(entry: dict[str, Any], row: Array) -> Block:
    fields = {key: entry[key] for key in _AS_IN_FILES if key in entry}
    if "label" not in entry:
        # A model may predict any sides for a block that tumbles.
        return _box(np.append(row[:4], row[Box.SIZE].clip(SHORTEST_SIDE, LONGEST_SIDE)), **fields)
    hull = list(map(point, entry.get("hull", ())))
    parts = [
        Polygon(points=[Point32(x=x, y=y, z=z) for x, y, z in part])
        for part in entry.get("parts", ())
    ]
    own = np.array([*entry["position"], entry["yaw"], *entry["size"]])
    return _box(own, hull=hull, parts=parts, **fields)

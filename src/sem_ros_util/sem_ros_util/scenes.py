"""Scenes to and from messages: the part of message conversion that the skills need as well."""

from typing import Any

from geometry_msgs.msg import Point
from sem_msgs.msg import Block, Scene

from sem_core import Array, InputError, State, Workcell
from sem_core.files import documents
from sem_core.state import DEFAULT_SIZE, MAX_BLOCKS
from sem_core.tabletop.scenes import Blocks, scene_schema


def point(position: Array) -> Any:
    """Three numbers as a `geometry_msgs/Point`."""
    x, y, z = map(float, position)
    return Point(x=x, y=y, z=z)


def scene_message(state: State | None) -> Any:
    """A state as a `sem_msgs/Scene`."""
    if state is None:
        return Scene()
    rows = zip(state.ids, state.colors, state.positions, strict=True)
    blocks = [Block(id=id_, color=color, position=point(where)) for id_, color, where in rows]
    return Scene(blocks=blocks, size=float(state.size))


def scene_state(scene: Any, standing_in: Workcell | None = None) -> State:
    """Check a `sem_msgs/Scene` as a scene file would be; with a workcell, its places too."""
    if len(scene.blocks) > MAX_BLOCKS:
        raise InputError(f"scene: {len(scene.blocks)} blocks, but the limit is {MAX_BLOCKS}")
    blocks = [
        {"id": b.id, "color": b.color, "position": [b.position.x, b.position.y, b.position.z]}
        for b in scene.blocks
    ]
    schema = scene_schema(standing_in) if standing_in else Blocks
    data = {"blocks": blocks, "size": scene.size or DEFAULT_SIZE}
    return documents.validate(data, schema, "scene").state()

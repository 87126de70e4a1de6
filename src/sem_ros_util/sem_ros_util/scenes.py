"""States to and from messages: the part of message conversion that the skills need as well."""

from array import array
from typing import Any

import numpy as np
from geometry_msgs.msg import Point, Quaternion, Vector3
from sem_msgs.msg import Block, Object, Scene

from sem_core import Array, InputError, ObjectState, State, Workcell, World
from sem_core.files import documents
from sem_core.state import Feature, Layout, ObjectType
from sem_core.tabletop.scenes import Blocks, scene_schema
from sem_core.tabletop.state import DEFAULT_SIZE, MAX_BLOCKS, WIDEST_GRASP
from sem_core.tabletop.world import Tabletop


def point(position: Any) -> Any:
    """Three numbers as a `geometry_msgs/Point`."""
    x, y, z = map(float, position)
    return Point(x=x, y=y, z=z)


def vector(sides: Any) -> Any:
    """Three numbers as a `geometry_msgs/Vector3`."""
    x, y, z = map(float, sides)
    return Vector3(x=x, y=y, z=z)


def turned(yaw: float) -> Any:
    """A turn about z as a `geometry_msgs/Quaternion`."""
    return Quaternion(z=float(np.sin(yaw / 2)), w=float(np.cos(yaw / 2)))


def xyz(message: Any) -> list[float]:
    """A point's or a vector's numbers."""
    return [message.x, message.y, message.z]


def scene_message(state: ObjectState | None) -> Any:
    """A state as a `sem_msgs/Scene`."""
    if not isinstance(state, State):
        return Scene(objects=[_object(entry) for entry in (state.objects() if state else [])])
    rows = zip(state.ids, state.colors, state.values, strict=True)
    return Scene(
        blocks=[_box(row, id=id_, color=color) for id_, color, row in rows],
        size=min(float(state.size), WIDEST_GRASP),
        obstacles=list(map(_box, state.obstacles)),
    )


def scene_state(scene: Any, standing_in: Workcell | None = None) -> State:
    """Check a scene's blocks as a scene file's would be; with a workcell, their places too."""
    if (count := max(len(scene.blocks), len(scene.obstacles))) > MAX_BLOCKS:
        raise InputError(f"scene: {count} blocks or obstacles, but the limit is {MAX_BLOCKS}")
    data = {
        "blocks": [{"id": b.id, "color": b.color, **_box_data(b)} for b in scene.blocks],
        "size": scene.size or DEFAULT_SIZE,
        "obstacles": list(map(_box_data, scene.obstacles)),
    }
    schema = scene_schema(standing_in) if standing_in else Blocks
    return documents.validate(data, schema, "scene").state()


def state_from(scene: Any, world: World | None, standing: bool = False) -> ObjectState | None:
    """A scene of any world, or None if it is empty. `standing` asks that it could be so.

    A client need not know the world: the objects' types are then taken from the message.
    """
    if not (scene.blocks or scene.objects):
        return None
    if isinstance(world, Tabletop):
        return scene_state(scene, world.cell if standing else None)
    if not (world or scene.objects):
        return scene_state(scene)
    objects = [
        {**dict(zip(o.features, o.values, strict=False)), "name": o.name, "type": o.type}
        for o in scene.objects
    ]
    types = {o.type: ObjectType(o.type, list(map(Feature, o.features))) for o in scene.objects}
    return ObjectState._of(world.layout if world else Layout(list(types.values())), objects)


def _object(entry: dict[str, Any]) -> Any:
    name, kind = entry.pop("name"), entry.pop("type")
    return Object(name=name, type=kind, features=list(entry), values=array("d", entry.values()))


def _box(row: Array, **fields: object) -> Any:
    return Block(position=point(row[:3]), yaw=float(row[3]), size=vector(row[4:]), **fields)


def _box_data(box: Any) -> dict[str, Any]:
    # Rounded, or a side of just 8 cm that has been through float32 would be too long.
    sides = [round(side, 6) for side in xyz(box.size)]
    return {"position": xyz(box.position), "yaw": box.yaw} | ({"size": sides} if any(sides) else {})

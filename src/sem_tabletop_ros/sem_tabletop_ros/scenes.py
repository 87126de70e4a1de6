"""Blocks to and from `sem_msgs/Scene`."""

from typing import Any

from sem_msgs.msg import Block, Scene

from sem_core import Array, InputError
from sem_core.files import documents
from sem_ros_util.geometry import point, vector, xyz
from sem_tabletop import State, Workcell
from sem_tabletop.scenes import Blocks, scene_schema
from sem_tabletop.state import DEFAULT_SIZE, MAX_BLOCKS, WIDEST_GRASP


def scene_message(state: State | None) -> Scene:
    """A state as a `sem_msgs/Scene`; None gives an empty one."""
    if state is None:
        return Scene()
    rows = zip(state.ids, state.colors, state.values, strict=True)
    return Scene(
        blocks=[_box(row, id=id_, color=color) for id_, color, row in rows],
        size=min(float(state.size), WIDEST_GRASP),
        obstacles=list(map(_box, state.obstacles)),
    )


def scene_state(scene: Scene, standing_in: Workcell | None = None) -> State:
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


def _box(row: Array, **fields: object) -> Block:
    return Block(position=point(row[:3]), yaw=float(row[3]), size=vector(row[4:]), **fields)


def _box_data(box: Block) -> dict[str, Any]:
    # Rounded, or a side of just 8 cm that has been through float32 would be too long.
    sides = [round(side, 6) for side in xyz(box.size)]
    return {"position": xyz(box.position), "yaw": box.yaw} | ({"size": sides} if any(sides) else {})

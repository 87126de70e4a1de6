"""Reads `sem_msgs/Execution` messages from a rosbag2 recording, with no ROS installed."""

from collections.abc import Iterator
from itertools import zip_longest
from pathlib import Path
from typing import Any

from sem_core.errors import InputError

EXECUTION_TYPE = "sem_msgs/msg/Execution"


def is_bag(path: Path) -> bool:
    """Return whether a path is meant as a bag's folder, or as one of its files."""
    return path.is_dir() or path.suffix in (".mcap", ".db3")


def bag_entries(path: Path) -> Iterator[tuple[str, object]]:
    """Yield each execution as a line of a log would have it, after its place for messages."""
    from rosbags.highlevel import AnyReader

    if not path.exists():
        raise InputError(f"{path}: cannot read it: No such file or directory")
    if path.is_dir() and not (path / "metadata.yaml").exists():
        raise InputError(f"{path}: a bag's folder needs its metadata.yaml; try `ros2 bag reindex`")
    number = 0
    try:
        with AnyReader([path]) as reader:
            if not (ours := [c for c in reader.connections if c.msgtype == EXECUTION_TYPE]):
                topics = ", ".join(sorted({c.topic for c in reader.connections})) or "none"
                raise InputError(f"{path}: record the topic `executions`; this bag has: {topics}")
            for number, (_, _, raw) in enumerate(reader.messages(ours), start=1):
                yield f"{path}: message {number}", _entry(reader.deserialize(raw, EXECUTION_TYPE))
            if number < (listed := sum(connection.msgcount for connection in ours)):
                raise InputError(
                    f"{path}: the bag is damaged: it has {number} of {listed} messages"
                )
    except InputError:
        raise
    except Exception as error:
        # The storage formats and their codecs each have errors of their own.
        raise InputError(f"{path}: the bag is damaged after {number} messages: {error}") from None


def _entry(message: Any) -> dict[str, object]:
    plain = {
        key: getattr(message, key) for key in ("world", "simulated", "skill", "cost", "failure")
    }
    scenes = {key: _scene(getattr(message, key)) for key in ("start", "final")}
    return plain | scenes | {"params": message.params.tolist()}


def _scene(scene: Any) -> dict[str, object]:
    if scene.objects:
        return {"objects": list(map(object_entry, scene.objects))}
    blocks = list(map(block_entry, scene.blocks))
    return {"blocks": blocks, "obstacles": list(map(box_entry, scene.obstacles))}


def object_entry(message: Any) -> dict[str, object]:
    """Return a `sem_msgs/Object` as a scene file has it. A value's name goes before its number."""
    rows = zip_longest(message.features, list(map(float, message.values)), message.labels)
    features = {feature: label or value for feature, value, label in rows if feature}
    return {**features, "name": message.name, "type": message.type}


def block_entry(block: Any) -> dict[str, object]:
    """Return a `sem_msgs/Block` as a scene file has it. Older bags lack its later fields."""
    later = {key: getattr(block, key, None) for key in ("label", "shape", "mass", "tilt", "spin")}
    later["hull"] = [[v.x, v.y, v.z] for v in getattr(block, "hull", ())]
    entry = {"id": block.id, **box_entry(block)} | {k: v for k, v in later.items() if v}
    return entry | ({"color": block.color} if block.color or not later["label"] else {})


def box_entry(box: Any) -> dict[str, object]:
    """Return the pose and any size of a `sem_msgs/Block`."""
    position, size = ([v.x, v.y, v.z] for v in (box.position, box.size))
    # Rounded, or a side of just 8 cm that has been through float32 would be too long.
    sides = {"size": [round(side, 6) for side in size]} if any(size) else {}
    return {"position": position, "yaw": box.yaw} | sides

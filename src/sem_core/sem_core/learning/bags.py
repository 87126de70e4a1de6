"""Reads `sem_msgs/Execution` messages from a rosbag2 recording, with no ROS installed."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

import yaml

from sem_core.errors import InputError

EXECUTION_TYPE = "sem_msgs/msg/Execution"


def is_bag(path: Path) -> bool:
    """Return whether a path is meant as a bag's folder, or as one of its files."""
    return path.is_dir() or path.name.removesuffix(".zstd").endswith((".mcap", ".db3"))


def bag_entries(
    path: Path, scene: Callable[[Any], object], warn: Callable[[str], None]
) -> Iterator[tuple[str, object, str]]:
    """Yield each execution's place for messages, its entry as a log would have it, and its id.

    `scene` turns a `sem_msgs/Scene` into data. Of a recording that was cut off, all that is intact
    is read, and `warn` is told of the cut.
    """
    from sem_core.learning.bag_files import BagReader

    if not path.exists():
        raise InputError(f"{path}: cannot read it: No such file or directory")
    reader = BagReader(EXECUTION_TYPE)
    number = 0
    try:
        for definition, data in reader.messages(path):
            if not definition:
                raise InputError(f"{path}: the bag lacks the definition of {EXECUTION_TYPE}")
            message = _types(definition).deserialize_cdr(data, EXECUTION_TYPE)
            number += 1
            yield f"{path}: message {number}", _entry(message, scene), getattr(message, "id", "")
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror or error}") from None
    except Exception as error:
        # The storage formats and their codecs each have errors of their own.
        raise InputError(f"{path}: the bag is damaged after {number} messages: {error}") from None
    if reader.cut_files:
        names = ", ".join(map(str, reader.cut_files))
        warn(f"{names}: the recording was cut off; {number} executions are intact")
    elif number < (listed := _listed_count(path)):
        raise InputError(f"{path}: the bag is damaged: it has {number} of {listed} messages")
    elif not number:
        topics = ", ".join(sorted(reader.topics)) or "none"
        raise InputError(
            f"{path}: it holds no executions; record the topic `executions`. This bag has: {topics}"
        )


@lru_cache(maxsize=4)
def _types(definition: str) -> Any:
    from rosbags.typesys import Stores, get_types_from_msg, get_typestore

    types = get_typestore(Stores.EMPTY)
    types.register(get_types_from_msg(definition, EXECUTION_TYPE))
    return types


def _listed_count(folder: Path) -> int:
    """How many executions the bag's metadata lists. A recorder that died wrote none."""
    with suppress(OSError, yaml.YAMLError, LookupError, TypeError):
        about = yaml.safe_load((folder / "metadata.yaml").read_bytes())
        topics = about["rosbag2_bagfile_information"]["topics_with_message_count"]
        ours = [topic for topic in topics if topic["topic_metadata"]["type"] == EXECUTION_TYPE]
        return sum(topic["message_count"] for topic in ours)
    return 0


def _entry(message: Any, scene: Callable[[Any], object]) -> dict[str, object]:
    entry = {key: getattr(message, key) for key in ("world", "simulated", "skill", "cost")}
    return entry | {
        "params": message.params.tolist(),
        "start": scene(message.start),
        "final": scene(message.final) if message.final.objects or message.final.blocks else None,
        # Whatever a robot gave as its reason, even "none", a message with one is a failure.
        "failure": bool(message.failure),
        "interrupted": getattr(message, "interrupted", False),
    }

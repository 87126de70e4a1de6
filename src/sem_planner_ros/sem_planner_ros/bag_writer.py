"""Records the `executions` topic, for machines without `ros2 bag`."""

import os
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import cast

from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.rosbag2.storage_mcap import McapWriter
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from sem_msgs.msg import Execution

from sem_core import InputError
from sem_core.errors import StorageError, UnavailableError
from sem_core.learning.bags import EXECUTION_TYPE
from sem_core.learning.run_folder import writing
from sem_planner_ros.executions import TOPIC
from sem_ros_util.calling import DISCOVERY_S, wait_for
from sem_ros_util.node import ThreadedNode

_MESSAGES = Path(__file__).parent / "_interfaces/sem_msgs/msg"
_LAST_MESSAGE_S = 0.5


class Bag:
    """A new MCAP bag of executions, each of which is on the disk as soon as it is written."""

    def __init__(self, folder: Path, topic: str) -> None:
        types = get_typestore(Stores.ROS2_JAZZY)
        for file in _MESSAGES.glob("*.msg"):
            types.register(get_types_from_msg(file.read_text(), f"sem_msgs/msg/{file.stem}"))
        self._folder = folder
        self._error: StorageError | None = None
        with writing(folder):
            self._writer = Writer(folder, version=9, storage_plugin=StoragePlugin.MCAP)
            self._writer.open()
            self._topic = self._writer.add_connection(topic, EXECUTION_TYPE, typestore=types)

    def write(self, serialized: bytes) -> None:
        """Add a message. An error is kept for `check`, since this runs on a node's thread."""
        if self._error:
            return
        storage = cast(McapWriter, self._writer.storage)
        try:
            with writing(self._folder):
                self._writer.write(self._topic, time.time_ns(), serialized)
                if storage.chunk.msgs:
                    storage.close_chunk()
                storage.bio.flush()
                os.fsync(storage.bio.fileno())
        except StorageError as error:
            self._error = error

    def check(self) -> None:
        """Raise `StorageError` if a message could not be written."""
        if self._error:
            raise self._error

    def close(self) -> None:
        """Write the index and `metadata.yaml`. After an error, the bag is left as cut off."""
        if self._error:
            with suppress(OSError):
                self._writer.abort()
            raise self._error
        with writing(self._folder):
            self._writer.close()


@contextmanager
def recording(node: ThreadedNode, folder: Path) -> Iterator[Bag]:
    """Write each execution that is published meanwhile to a new bag, as it comes."""
    if folder.exists():
        raise InputError(f"{folder} exists; name a new folder for the bag")
    topic = node.resolve_topic_name(TOPIC)
    absent = UnavailableError(f"nothing publishes {topic}; is the graph running?")
    if not wait_for(lambda: node.count_publishers(topic), DISCOVERY_S):
        raise absent
    with closing(Bag(folder, topic)) as bag:
        listener = node.call_and_wait(
            lambda: node.create_subscription(Execution, TOPIC, bag.write, 100, raw=True)
        )
        try:
            if not wait_for(listener.get_publisher_count, DISCOVERY_S):
                raise absent
            yield bag
        finally:
            try:
                # A skill's result can overtake its message.
                time.sleep(_LAST_MESSAGE_S)
            finally:
                node.call_and_wait(lambda: node.destroy_subscription(listener))

"""Records the `executions` topic, for machines without `ros2 bag`."""

import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from queue import Empty, SimpleQueue

from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from sem_msgs.msg import Execution

from sem_core import InputError
from sem_core.errors import UnavailableError
from sem_core.learning.bags import EXECUTION_TYPE
from sem_core.learning.run_folder import writing
from sem_planner_ros.executions import TOPIC
from sem_ros_util.calling import DISCOVERY_S, wait_for
from sem_ros_util.node import ThreadedNode

_MESSAGES = Path(__file__).parent / "_interfaces/sem_msgs/msg"
_LAST_MESSAGE_S = 0.5


@contextmanager
def recording(node: ThreadedNode, folder: Path) -> Iterator[None]:
    """Write what is published meanwhile to a new MCAP bag, also if the block ends in an error."""
    if folder.exists():
        raise InputError(f"{folder} exists; name a new folder for the bag")
    types = get_typestore(Stores.ROS2_JAZZY)
    for file in _MESSAGES.glob("*.msg"):
        types.register(get_types_from_msg(file.read_text(), f"sem_msgs/msg/{file.stem}"))
    heard: SimpleQueue[tuple[int, bytes]] = SimpleQueue()

    def keep(raw: bytes) -> None:
        heard.put((time.time_ns(), raw))

    listener = node.call_and_wait(
        lambda: node.create_subscription(Execution, TOPIC, keep, 100, raw=True)
    )
    if not wait_for(listener.get_publisher_count, DISCOVERY_S):
        raise UnavailableError(f"nothing publishes {listener.topic_name}; is the graph running?")
    with writing(folder):
        bag = Writer(folder, version=9, storage_plugin=StoragePlugin.MCAP)
        bag.open()
    try:
        yield
    finally:
        with writing(folder), suppress(Empty), closing(bag):
            topic = bag.add_connection(listener.topic_name, EXECUTION_TYPE, typestore=types)
            while True:
                bag.write(topic, *heard.get(timeout=_LAST_MESSAGE_S))

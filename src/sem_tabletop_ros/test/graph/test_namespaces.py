"""Two simulations on one ROS domain."""

import subprocess
import sys
from copy import copy

from tf2_msgs.msg import TFMessage

from sem_planner_ros.bringup.supervisor import private_domain
from sem_planner_ros.client import connected
from sem_ros_util.calling import wait_for
from sem_ros_util.node import LATCHED

TWIN = [sys.executable, "-m", "sem_tabletop_ros.twin.franka_twin", "--ros-args"]


def test_twins_in_two_namespaces_share_no_frame(children):
    frames = []

    def note(message):
        own = ((one.header.frame_id, one.child_frame_id) for one in message.transforms)
        frames.append({frame for pair in own for frame in pair})

    with private_domain(), connected() as client:
        for space in ("/left", "/right"):
            children.append(subprocess.Popen([*TWIN, "-r", f"__ns:={space}"]))
        node, both = client.node, copy(LATCHED)
        both.depth = 2
        node.call_and_wait(lambda: node.create_subscription(TFMessage, "/tf_static", note, both))
        assert wait_for(lambda: len(frames) == 2, 120)
    assert sorted({frame.split("/")[0] for frame in own} for own in frames) in (
        [{"left"}, {"right"}],
        [{"right"}, {"left"}],
    )

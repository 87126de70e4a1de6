"""The graph for a real arm, with the twin standing in under the driver's names."""

import os
import signal
import subprocess
import sys

import pytest
from geometry_msgs.msg import TransformStamped
from rclpy.time import Time
from sem_msgs.action import GoHome, SolveTask
from sem_msgs.msg import Caller, ErrorCode, WorldState
from sensor_msgs.msg import JointState
from vision_msgs.msg import (
    Detection3D,
    Detection3DArray,
    ObjectHypothesis,
    ObjectHypothesisWithPose,
)

from sem_planner_ros.bringup import graph
from sem_planner_ros.bringup.supervisor import private_domain
from sem_planner_ros.client import connected
from sem_ros_util.calling import wait_for
from sem_ros_util.node import LATCHED
from sem_ros_util.throttling import ThrottledSubscription
from sem_tabletop_ros.options import TabletopOptions

PANDA = ["joint_prefix:=panda", "gripper_node:=panda_gripper", "use_sim_time:=true"]
TWIN = [sys.executable, "-m", "sem_tabletop_ros.twin.franka_twin", "--ros-args"]

RED = ObjectHypothesisWithPose(hypothesis=ObjectHypothesis(class_id="red", score=1.0))


def said(client, name, words):
    return wait_for(lambda: name in client.statuses and words in client.statuses[name].message, 120)


@pytest.mark.long
def test_it_says_what_is_missing_then_works_then_stops_on_ctrl_c(sem, children, background):
    with private_domain(), connected("left") as client:
        children.append(sem.start("up", "real", "namespace:=left", "speed_scale:=0.5", *PANDA))
        assert said(
            client, "skill_server", "waiting for the franka_ros2 driver: /left/franka/joint_states"
        )
        assert said(client, "world_state", "waiting for detections on /left/detections")

        twin = [*TWIN, "-r", "__ns:=/left"]
        for parameter in (
            *PANDA,
            "driver_namespace:=/left",
            "time_scale:=50",
            "joint_state_rate:=100",
            "blocks:=red=1,green=1",
        ):
            twin += ["-p", parameter]
        children.append(subprocess.Popen(twin))
        client.await_ready([node.name for node in graph.nodes(TabletopOptions(simulated=True))])
        simulated = GoHome.Goal(caller=Caller(simulated=True))
        assert client.home.result(simulated, 30).error_code == ErrorCode.BAD_INPUT
        assert sem.json("goal", "--task", "B", "--namespace", "left", "--timeout", 300)["success"]

        pids = [
            int(status.hardware_id[4:])
            for name, status in client.statuses.items()
            if name != "franka_twin"
        ]
        speeds, node = [0.0], client.node

        def note(message):
            speeds.append(max(map(abs, message.velocity)))

        ThrottledSubscription(node, JointState, "franka/joint_states", note, 0.01)
        client.hold_twin(0, 0.3)
        running = background(client.solve.result, SolveTask.Goal(task="A", time_limit=300.0), 600)
        assert wait_for(lambda: client.twin_is_held() and speeds[-1] > 0.05, 120)
        children[0].send_signal(signal.SIGINT)
        assert running.result().error_code == ErrorCode.CANCELLED
        assert wait_for(lambda: speeds[-1] < 0.02, 120)
        assert children[0].wait(120) == 0
        assert not [pid for pid in pids if os.path.exists(f"/proc/{pid}")]


def test_world_state_refuses_stale_and_foreign_detections_by_name(children):
    with private_domain(), connected() as client:
        node, states = client.node, [WorldState()]
        publisher = node.create_publisher(Detection3DArray, "detections", 10)
        node.call_soon(
            lambda: node.create_subscription(WorldState, "world_state", states.append, LATCHED)
        )
        children.append(
            subprocess.Popen([sys.executable, "-m", "sem_tabletop_ros.nodes.world_state"])
        )

        def publish_until(condition, frame="fr3_link0", stamp=None):
            message = Detection3DArray(detections=[Detection3D(results=[RED])])
            message.detections[0].bbox.center.position.x = 0.4

            def publish():
                message.header.frame_id = frame
                message.header.stamp = (stamp or node.get_clock().now()).to_msg()
                publisher.publish(message)

            return wait_for(lambda: condition(states[-1]), 60, publish)

        assert publish_until(
            lambda state: "in the frame 'camera', not fr3_link0" in state.problem, "camera"
        )
        assert publish_until(lambda state: "are stale" in state.problem, stamp=Time(seconds=5))
        assert publish_until(lambda state: state.scene.blocks and not state.problem)
        assert states[-1].scene.blocks[0].position.x == pytest.approx(0.4)
        assert wait_for(lambda: "waiting for detections" in states[-1].problem, 120)


def test_a_transform_that_is_no_longer_published_is_named(children):
    tf2_ros = pytest.importorskip("tf2_ros", reason="tf2_ros comes with a full ROS 2")
    with private_domain(), connected() as client:
        node, states = client.node, [WorldState()]
        publisher = node.create_publisher(Detection3DArray, "detections", 10)
        broadcaster = tf2_ros.TransformBroadcaster(node)
        node.call_soon(
            lambda: node.create_subscription(WorldState, "world_state", states.append, LATCHED)
        )
        command = [sys.executable, "-m", "sem_tabletop_ros.nodes.world_state"]
        children.append(subprocess.Popen(command))
        frame, pose = Detection3DArray(detections=[Detection3D(results=[RED])]), TransformStamped()
        frame.header.frame_id = pose.child_frame_id = "camera"
        pose.header.frame_id, pose.transform.translation.x = "fr3_link0", 0.4

        def publish(with_pose):
            frame.header.stamp = pose.header.stamp = node.get_clock().now().to_msg()
            broadcaster.sendTransform([pose] * with_pose)
            publisher.publish(frame)

        assert wait_for(lambda: states[-1].scene.blocks, 60, lambda: publish(True))
        stale = "the transform from camera to fr3_link0 is out of date"
        assert wait_for(lambda: stale in states[-1].problem, 10, lambda: publish(False))

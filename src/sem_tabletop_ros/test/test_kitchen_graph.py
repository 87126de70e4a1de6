"""Everyday objects through a graph of their own, with and without the camera."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from sem_msgs.action import SolveTask
from sem_msgs.srv import GetRecording
from vision_msgs.msg import (
    Detection2D,
    Detection2DArray,
    Detection3D,
    Detection3DArray,
    ObjectHypothesisWithPose,
)

from sem_core.support.drawing import gl_library
from sem_planner_ros.bringup.simulation import simulation
from sem_planner_ros.bringup.supervisor import private_domain
from sem_planner_ros.client import connected
from sem_ros_util.geometry import point
from sem_tabletop import Workcell
from sem_tabletop.sim.camera import lens_of, mounted
from sem_tabletop_ros.scenes import scene_state

needs_gl = pytest.mark.skipif(not gl_library(), reason="no off-screen GL library")
PLACE = np.array([0.5, -0.1, 0.05])
CAN = "label: soup, shape: cylinder, size: [0.066, 0.066, 0.1], color: red"


@pytest.fixture
def kitchen(tmp_path):
    (tmp_path / "can.yaml").write_text(f"objects: [{{id: 0, {CAN}, position: {PLACE.tolist()}}}]")
    return {"workcell": "kitchen", "scene": str(tmp_path / "can.yaml"), "joint_state_rate": "100"}


def shelve(client, label):
    text = f"goal: [{{label: {label}, region: rack, upright: true}}]"
    result = client.solve.result(SolveTask.Goal(goal=text, time_limit=300.0), 600)
    assert result.error_msg == ""
    assert [step.description for step in result.steps] == [f"{label} to rack"]
    truth = scene_state(client.recording.call(GetRecording.Request()).scene)
    assert Workcell.load("kitchen").regions["rack"].contains(truth.positions[0])
    assert truth.tilts[0] < 0.05


@pytest.mark.long
def test_a_can_goes_into_the_shelf(kitchen):
    with simulation(kitchen) as (client, _):
        shelve(client, "soup")


@needs_gl
@pytest.mark.long
@pytest.mark.parametrize(("size", "rate", "scale"), [("848x480", 30, 0.001), ("640x480", 15, 1e-4)])
def test_so_it_does_from_a_fast_stream_that_drops_frames(kitchen, size, rate, scale):
    stream = {"camera_size": size, "camera_rate": rate, "depth_scale": scale}
    with simulation(kitchen | stream | {"camera": True, "faults": "framedrop=0.3"}) as (client, _):
        shelve(client, "soup")


def labels_in_2d(result, place):
    pose, detection = mounted(Workcell.load("kitchen"), 0), Detection2D(results=[result])
    u, v = lens_of((1280, 720)).pixels((place - pose[:3, 3]) @ pose[:3, :3])
    box = detection.bbox
    box.center.position.x, box.center.position.y, box.size_x, box.size_y = u, v, 70.0, 90.0
    return Detection2DArray(detections=[detection])


def labels_in_3d(result, place):
    message = Detection3DArray(detections=[Detection3D(results=[result])])
    message.header.frame_id, message.detections[0].bbox.center.position = "fr3_link0", point(place)
    return message


@needs_gl
@pytest.mark.long
@pytest.mark.parametrize("labels", [labels_in_2d, labels_in_3d])
def test_a_goal_may_use_the_labels_of_the_users_detector(kitchen, labels, sem, children):
    result = ObjectHypothesisWithPose()
    result.hypothesis.class_id, result.hypothesis.score = "Chowder", 0.9
    message, done = labels(result, PLACE), threading.Event()
    given = kitchen | {"camera": "true", "labels": "my_labels"}
    with private_domain(), connected() as client:
        children.append(sem.start("up", "sim", *map(":=".join, given.items())))
        node = client.node
        publisher = node.call_and_wait(lambda: node.create_publisher(type(message), "my_labels", 1))
        node.call_and_wait(lambda: node.every(0.1, lambda: publisher.publish(message)))
        client.await_ready(["world_state", "block_detector", "task_executor", "task_planner"])

        def follow_the_can():
            nonlocal message
            while not done.wait(0.3):
                truth = scene_state(client.recording.call(GetRecording.Request()).scene)
                message = labels(result, truth.positions[0])

        with ThreadPoolExecutor(1) as pool:
            following = pool.submit(follow_the_can)
            try:
                shelve(client, "chowder")
            finally:
                done.set()
        following.result()

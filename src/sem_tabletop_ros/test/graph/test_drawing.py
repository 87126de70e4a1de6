"""What RViz is sent: the plan in words, failures, the arm and the fixtures that move."""

import pytest
from sem_msgs.action import PlanTask
from sensor_msgs.msg import JointState
from std_msgs.msg import String
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import Marker, MarkerArray

from sem_ros_util.calling import wait_for
from sem_ros_util.node import LATCHED

STUCK_S = 120
# The drawing samples the arm by the wall clock, so the twin must not race ahead of it.
ARGUMENTS = {"time_scale": 2}

pytestmark = pytest.mark.long


@pytest.fixture
def drawings(rig):
    seen = []
    rig.listen(MarkerArray, "plan_markers", LATCHED, lambda message: seen.append(message.markers))
    assert wait_for(lambda: seen, STUCK_S)
    return seen


def shown(drawings, space, words=""):
    """The newest drawing's markers in a namespace, once one of them has these words."""

    def own():
        return [marker for marker in drawings[-1] if marker.ns == space]

    assert wait_for(lambda: any(words in marker.text for marker in own()), STUCK_S)
    return own()


def preview(rig, **fields):
    return rig.client.plan.result(PlanTask.Goal(time_limit=300.0, **fields), 600)


def is_red(marker):
    return marker.color.r > 2 * marker.color.g


def test_a_plan_is_put_in_words_until_a_new_scene_and_a_failure_is_wrapped(rig, drawings):
    preview(rig, task="B")
    assert shown(drawings, "goal", "Goal: red blocks in bin")
    first = shown(drawings, "steps", "1. red block 0 to ")[0]
    assert "cost" in first.text
    assert "confidence" in first.text
    assert Marker.ARROW in [marker.type for marker in shown(drawings, "paths", "step 1")]

    rig.client.new_scene(None, 8)
    assert wait_for(lambda: "steps" not in {marker.ns for marker in drawings[-1]}, STUCK_S)
    assert preview(rig, task="C", skills=["pick_place"]).error_code
    (outcome,) = shown(drawings, "outcome", "no way")
    assert is_red(outcome)
    assert max(map(len, outcome.text.splitlines())) < 50 < len(outcome.text)


def test_the_markers_are_sent_again_for_rvizs_reset_button(drawings):
    assert wait_for(lambda: len(drawings) > 1 and drawings[-1] == drawings[-2], STUCK_S)


def test_a_failed_step_is_red(rig, drawings):
    rig.client.new_scene(None, 7, "abort=1")
    assert rig.solve(task="B", open_loop=True).error_code == 34
    assert is_red(shown(drawings, "outcome")[0])
    assert any(map(is_red, shown(drawings, "steps")))


def test_objects_are_dimmed_with_the_reason_while_they_cannot_be_seen(rig, drawings, begin):
    running = begin(1, 0.9, task="B")
    assert shown(drawings, "note", "Objects as last seen: ")
    assert [marker.color.a < 0.6 for marker in shown(drawings, "blocks")] == [True, True]
    rig.client.release_twin()
    assert running.result(600).error_msg == ""


def test_the_twin_publishes_its_description_joint_states_and_tf(rig):
    texts, states, frames = [], [], set()

    def note(message):
        frames.update(transform.child_frame_id for transform in message.transforms)

    rig.listen(String, "robot_description", LATCHED, lambda message: texts.append(message.data))
    rig.listen(JointState, "joint_states", 1, lambda message: states.append(message))
    rig.listen(TFMessage, "/tf", 1, note)
    rig.listen(TFMessage, "/tf_static", LATCHED, lambda message: note(message))
    wanted = {"fr3_link1", "fr3_link7", "fr3_hand", "fr3_leftfinger"}
    assert wait_for(lambda: texts and states and wanted <= frames, STUCK_S)
    assert "meshes/visual/link3.dae" in texts[0]
    assert all(f'"{name}"' in texts[0] for name in (*states[0].name, *frames))


def test_the_tray_moves_with_the_hand(rig, drawings):
    result = rig.solve(task="C", skills=["pick_place", "tray_slide"])
    assert result.error_msg == ""
    fixtures = [[m.pose.position.z for m in markers if m.ns == "workcell"] for markers in drawings]
    rises = [max(b - a for a, b in zip(fixtures[0], now, strict=True)) for now in fixtures]
    assert max(rises) > 0.03
    assert wait_for(
        lambda: [m.pose.position.z for m in shown(drawings, "workcell")] == fixtures[0], STUCK_S
    )

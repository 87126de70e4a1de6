"""`skill_server` against a scripted franka_ros2, which has no physics and logs what it is asked."""

import threading
from contextlib import suppress

import numpy as np
import pytest
from control_msgs.action import FollowJointTrajectory as Follow
from controller_manager_msgs.msg import ControllerState
from controller_manager_msgs.srv import ListControllers, SetHardwareComponentState, SwitchController
from franka_msgs.action import ErrorRecovery, Grasp, Homing, Move
from franka_msgs.srv import SetFullCollisionBehavior
from rcl_interfaces.srv import GetParameters, SetParametersAtomically
from rclpy.action.client import ClientGoalHandle
from rclpy.duration import Duration
from rclpy.parameter import Parameter
from rclpy.time import Time
from sem_msgs.action import ExecuteSkill, GoHome, Recover
from sem_msgs.msg import Caller, ErrorCode
from sensor_msgs.msg import JointState

from sem_core.errors import RobotError
from sem_skills.skill_server import SkillServer
from sem_tabletop import Open, State, Waypoint, Workcell
from sem_tabletop.motion.arm import Arm
from sem_tabletop.motion.paths import plan_motion
from sem_tabletop_ros.scenes import scene_message

CELL = Workcell.load()
HOME, ARM = Arm.of(CELL).home, "fr3_arm_controller"
AWAY = HOME + np.eye(7)[0] * 0.5
NAMES = [f"fr3_joint{i}" for i in range(1, 8)]
STOCK = {
    f"gains.{name}.u_clamp_{side}": sign * np.inf
    for name in NAMES
    for side, sign in (("min", -1), ("max", 1))
}
SERVICES = ("manager", "gains", "thresholds")


class Franka:
    def __init__(self, stage, services=SERVICES, state="active", **options):
        self.stage, self.log = stage, []
        self.states = {"joint_state_broadcaster": "active", ARM: state}
        self.gains, self.in_force, self.interfaces = dict(STOCK), dict(STOCK), ["effort"]
        self.angles, self.width, self.in_reflex = AWAY, 0.08, False
        self.arrives = self.hand_answers = True
        self.motions = stage.offer(Follow, f"{ARM}/follow_joint_trajectory", self._follow)
        for kind in (Move, Grasp, Homing):
            name = kind.__name__.lower()
            stage.offer(kind, f"franka_gripper/{name}", lambda goal, k=kind: self._grip(k, goal))
        stage.offer(ErrorRecovery, "action_server/error_recovery", self._recover)
        stage.peer.call_and_wait(self._broadcast)
        self.offer(*services)
        self._options = options

    def start(self):
        self.node = self.stage.spin(SkillServer(self.stage.clock, **self._options))
        return self

    def offer(self, *groups):
        services = {
            "manager": [
                (ListControllers, "controller_manager/list_controllers", self._list),
                (SwitchController, "controller_manager/switch_controller", self._switch),
                (
                    SetHardwareComponentState,
                    "controller_manager/set_hardware_component_state",
                    lambda _: SetHardwareComponentState.Response(ok=True),
                ),
            ],
            "gains": [
                (GetParameters, f"{ARM}/get_parameters", self._get),
                (SetParametersAtomically, f"{ARM}/set_parameters_atomically", self._set),
            ],
            "thresholds": [
                (
                    SetFullCollisionBehavior,
                    "service_server/set_full_collision_behavior",
                    self._limit,
                )
            ],
        }
        peer = self.stage.peer
        for kind, name, work in (service for group in groups for service in services[group]):
            peer.call_and_wait(lambda: peer.create_service(kind, name, lambda r, _, w=work: w(r)))  # noqa: B023

    def says(self, words):
        self.stage.until(lambda: words in (self.node.problem() or "ready!"))

    def pass_time(self, seconds, done=lambda: False):
        def caught_up(now):
            heard = [*self.node._robot._joints._heard, self.node._observer._latest[1]]
            return min(heard[self.states["joint_state_broadcaster"] != "active" :]) == now

        self.stage.pass_time(seconds, caught_up, done)

    def go_home(self, check=lambda: None, **fields):
        return self.stage.client.home.result(GoHome.Goal(**fields), 1, check)

    def report(self, goal, began, elapsed):
        feedback = Follow.Feedback()
        feedback.header.stamp = Time(seconds=began + elapsed).to_msg()
        feedback.desired.time_from_start = Duration(seconds=elapsed).to_msg()
        goal.handle.publish_feedback(feedback)

    @property
    def clamped(self):
        return np.abs(list(self.in_force.values())).tolist() == [
            *Arm.of(CELL).model.clamp.repeat(2)
        ]

    def _broadcast(self):
        arm = self.stage.peer.create_publisher(JointState, "franka/joint_states", 10)
        hand = self.stage.peer.create_publisher(JointState, "franka_gripper/joint_states", 10)

        def publish():
            if self.states["joint_state_broadcaster"] == "active":
                arm.publish(JointState(name=NAMES, position=self.angles.tolist()))
            hand.publish(JointState(position=[self.width / 2] * 2))

        self.stage.peer.every(0.05, publish)

    def _follow(self, goal):
        self.log.append("move" if self.clamped else "move unclamped")
        if self.arrives:
            self.angles = np.array(goal.request.trajectory.points[-1].positions)
            goal.end(Follow.Result())

    def _grip(self, kind, goal):
        self.log.append(f"hand {kind.__name__}")
        if self.hand_answers:
            self.width = getattr(goal.request, "width", 0.08)
            goal.end(kind.Result(success=True))

    def _recover(self, goal):
        self.in_reflex = False
        self.log.append("error recovery")
        goal.end(ErrorRecovery.Result())

    def _list(self, _):
        listed = [ControllerState(name=name, state=state) for name, state in self.states.items()]
        return ListControllers.Response(controller=listed)

    def _switch(self, request):
        self.log += ["stop"] * (ARM in request.deactivate_controllers)
        self.log += ["start"] * (ARM in request.activate_controllers)
        self.states |= dict.fromkeys(request.deactivate_controllers, "inactive")
        self.states |= dict.fromkeys(request.activate_controllers, "active")
        return SwitchController.Response(ok=True)

    def _get(self, request):
        known = self.gains | {"command_interfaces": self.interfaces}
        values = [Parameter(n, value=known[n]).get_parameter_value() for n in request.names]
        return GetParameters.Response(values=values)

    def _set(self, request):
        self.gains |= {p.name: p.value.double_value for p in request.parameters}
        if self.states[ARM] == "active":
            self.in_force = dict(self.gains)
        response = SetParametersAtomically.Response()
        response.result.successful = True
        return response

    def _limit(self, _):
        taken = self.states[ARM] != "active" and not self.in_reflex
        self.log += ["thresholds"] * taken
        return SetFullCollisionBehavior.Response(success=taken, error="command exception error")


@pytest.fixture
def franka(stage):
    franka = Franka(stage).start()
    franka.says("ready!")
    return franka


@pytest.mark.parametrize("how", ["cancels", "sends a goal"])
def test_another_client_of_the_controller_ends_the_goal(stage, franka, background, how):
    franka.arrives, node = False, stage.client.node
    running = background(franka.go_home)
    stage.until(lambda: franka.motions)
    other = stage.caller(Follow, f"{ARM}/follow_joint_trajectory")
    stage.until(other.ready)
    (ours,) = franka.motions
    if how == "cancels":
        handle = ClientGoalHandle(other._client, ours.handle.goal_id, None)
        stage.until(
            lambda: node.call_soon(handle.cancel_goal_async) or ours.handle.is_cancel_requested
        )
    else:
        node.call_soon(lambda: other._client.send_goal_async(Follow.Goal()))
        stage.until(lambda: len(franka.motions) == 2)
    ours.end(Follow.Result(error_code=Follow.Result.INVALID_GOAL), succeeded=False)
    assert running.result().error_code == ErrorCode.INTERRUPTED
    assert len(franka.motions) == 1 + (how != "cancels")


@pytest.mark.parametrize(
    ("in_a_goal", "hides", "ends_at_home"),
    [(False, False, True), (True, False, False), (True, True, True)],
    ids=["on its own", "in a goal", "hiding a block"],
)
def test_where_a_skill_leaves_the_arm(stage, franka, background, in_a_goal, hides, ends_at_home):
    def at_home():
        return np.allclose(franka.angles, HOME, atol=0.01)

    franka.angles, target = HOME, [0.5, -0.15, 0.02]
    stage.until(franka.node._runner.at_home)
    stage.hidden = lambda: "block 0 is hidden" if hides and not at_home() else ""
    goal = ExecuteSkill.Goal(params=[0.0, *target])
    if in_a_goal:
        goal.expected = scene_message(stage.scene.at(np.array([target])).with_posture(np.ones(3)))
    running = background(stage.caller(ExecuteSkill, "skills/pick_place").result, goal, 1)
    if hides:
        stage.until(lambda: len(franka.motions) == 3 and franka.node._runner.stays_out())
        franka.pass_time(7, at_home)
    assert running.result().error_msg == ""
    assert (at_home(), len(running.result().final.hand)) == (ends_at_home, in_a_goal)
    assert franka.go_home(within_goal=True).error_msg == ""
    assert at_home()


def test_ready_comes_with_both_limits_and_tighter_clamps_are_left(stage):
    franka = Franka(stage)
    franka.gains["gains.fr3_joint2.u_clamp_max"] = 12.0
    franka.start().says("ready!")
    assert franka.log == ["stop", "thresholds", "start"]
    assert franka.in_force["gains.fr3_joint1.u_clamp_max"] == 20
    assert franka.in_force["gains.fr3_joint2.u_clamp_max"] == 12


@pytest.mark.parametrize(
    ("late", "name"),
    [
        ("manager", "/controller_manager/list_controllers"),
        ("gains", f"/{ARM}/get_parameters"),
        ("thresholds", "/service_server/set_full_collision_behavior"),
    ],
)
def test_nothing_moves_and_nothing_is_ready_while_a_service_is_late(stage, background, late, name):
    franka = Franka(stage, set(SERVICES) - {late}).start()
    franka.says(f"contact is not limited: nothing serves {name}")
    refused = background(franka.go_home)
    franka.pass_time(60, refused.done)
    assert refused.result().error_code == ErrorCode.ROBOT
    assert "require_contact_limits:=false" in refused.result().error_msg
    assert (franka.motions, "not limited" in franka.node.problem()) == ([], True)
    franka.offer(late)
    franka.says("ready!")
    assert franka.go_home().error_msg == ""
    assert (franka.clamped, franka.log[:4]) == (True, ["stop", "thresholds", "start", "move"])


def test_a_driver_without_the_services_is_used_only_by_opting_out(stage):
    franka = Franka(stage, (), require_contact_limits=False).start()
    franka.says("ready!")
    assert franka.go_home().error_msg == ""
    assert set(franka.log) == {"move unclamped"}


def test_a_controller_whose_output_is_no_torque_is_refused(stage):
    franka = Franka(stage)
    franka.interfaces = ["position"]
    franka.start().says(f"{ARM} does not command efforts alone")
    assert franka.log == []


def test_clamps_are_set_once_an_inactive_controller_is_activated(stage):
    franka = Franka(stage, state="inactive").start()
    franka.says(f"the controller {ARM} is inactive")
    stage.until(lambda: franka.log == ["thresholds"])
    franka.states[ARM] = "active"
    franka.says("ready!")
    assert (franka.clamped, franka.log) == (True, ["thresholds"])


@pytest.mark.parametrize("reads_back", [False, True], ids=["reloaded", "set while inactive"])
def test_clamps_that_were_lost_unseen_are_in_force_before_the_next_motion(franka, reads_back):
    franka.in_force, franka.gains = dict(STOCK), franka.gains if reads_back else dict(STOCK)
    assert franka.go_home().error_msg == ""
    assert "move unclamped" not in franka.log
    assert "move" in franka.log


def test_recovery_starts_torque_control_once(stage, franka):
    franka.states, franka.in_reflex = dict.fromkeys(franka.states, "inactive"), True
    franka.says("a reflex")
    franka.pass_time(3)
    franka.log.clear()
    assert stage.client.recover.result(Recover.Goal(), 1).error_msg == ""
    assert franka.go_home().error_msg == ""
    assert [entry for entry in franka.log if entry != "move"] == [
        "error recovery", "thresholds", "start",
    ]  # fmt: skip


def test_a_start_after_a_reflex_waits_for_a_person_to_recover(stage):
    franka = Franka(stage, state="inactive")
    franka.in_reflex = True
    franka.start()
    refused = stage.client.start_controller.result(Recover.Goal(), 1)
    assert (refused.error_code, franka.log) == (ErrorCode.ROBOT, [])
    franka.says("if a reflex has not been cleared, run `sem recover`")
    assert stage.client.recover.result(Recover.Goal(), 1).error_msg == ""
    assert (franka.log, franka.clamped) == (["error recovery", "thresholds", "start"], True)


def positions(goal):
    return np.array([point.positions for point in goal.request.trajectory.points])


@pytest.mark.parametrize("cause", ["cancel", "dead executor"])
def test_a_stop_replaces_the_goal_by_one_that_brakes_on_its_path(stage, franka, background, cause):
    franka.arrives, cancelled = False, threading.Event()

    def check():
        if cancelled.is_set():
            raise InterruptedError

    def run():
        with suppress(InterruptedError):
            franka.go_home(check, caller=Caller(owner="an executor"))

    running = background(run)
    stage.until(lambda: franka.motions)
    (first,), exchange = franka.motions, franka.node._robot._arm.caller.last
    stage.until(lambda: franka.report(first, 1000, 0.5) or exchange.feedback_at > 0)
    if cause == "cancel":
        cancelled.set()
    else:
        franka.pass_time(2, lambda: franka.motions[1:])
    stage.until(lambda: franka.report(first, 1000, 0.5) or franka.motions[1:])
    second = franka.motions[1]
    assert Time.from_msg(second.request.trajectory.header.stamp).nanoseconds == 1000 * 10**9
    assert not first.handle.is_cancel_requested
    path, stop = positions(first), positions(second)
    line = np.linspace(path[:-1], path[1:], 30).reshape(-1, 7)
    assert np.abs(stop[:, None] - line).max(axis=2).min(axis=1).max() < 0.001
    assert np.abs(stop[-1] - path[-1]).max() > 0.01
    assert not running.done()
    first.end(Follow.Result(error_code=-1), succeeded=False)
    second.end(Follow.Result())
    running.result()
    expected = ErrorCode.CANCELLED if cause == "cancel" else ErrorCode.UNAVAILABLE
    assert stage.client.home.last.result.error_code == expected


def test_a_controller_that_never_answers_is_cancelled_by_the_clock_alone(stage, franka, background):
    franka.arrives = False
    running = background(franka.go_home)
    stage.until(lambda: franka.motions and franka.node._robot._arm.caller.last.accepted)
    franka.pass_time(5)
    assert not running.done()
    franka.pass_time(120, running.done)
    assert "The motion was cancelled and is not sent again" in running.result().error_msg
    stage.until(lambda: franka.motions[0].handle.is_cancel_requested)


def test_an_arm_whose_fingers_are_late_is_stopped(stage, franka, background):
    franka.arrives = franka.hand_answers = False
    nothing = State((), (), np.empty((0, 3)))
    robot, (move,) = (
        franka.node._robot,
        plan_motion(CELL, [Waypoint([0.4, -0.1, 0.1], duration=4.0)], nothing)[0],
    )
    franka.angles = HOME
    stage.until(lambda: np.allclose(robot.angles(), HOME))
    robot.begin_opening(Open(0.05, wait=False), due=9.0)
    running = background(robot.follow, move)
    stage.until(lambda: franka.motions)
    franka.angles = move.sample(np.array([3.0]))[0][0]
    franka.pass_time(9, lambda: franka.motions[0].handle.is_cancel_requested)
    franka.motions[0].end(Follow.Result())
    with pytest.raises(RobotError, match="the fingers did not open in time"):
        running.result()


@pytest.mark.parametrize("angles", [HOME, AWAY], ids=["at home", "away"])
def test_the_hand_is_released_though_nothing_is_detected(stage, background, angles):
    stage.scene, franka = None, Franka(stage)
    franka.angles, franka.width = angles, 0.04
    franka.start().says("ready!")
    running = background(franka.go_home, release=True)
    stage.until(lambda: "hand Move" in franka.log)
    franka.pass_time(60, running.done)
    assert (franka.width, franka.motions) == (pytest.approx(0.055), [])
    if angles is HOME:
        assert running.result().error_msg == ""
    else:
        assert running.result().error_code == ErrorCode.PERCEPTION
        assert "the hand is open, but the arm cannot go home" in running.result().error_msg


def test_a_gripper_that_reports_no_width_is_homed_once_the_arm_is_home(stage):
    franka = Franka(stage)
    franka.width = 0.0
    franka.start().says("ready!")
    assert franka.go_home().error_msg == franka.go_home().error_msg == ""
    assert (franka.log[-2:], franka.log.count("hand Homing")) == (["move", "hand Homing"], 1)


def test_a_result_is_kept_for_fifteen_minutes_and_an_unknown_goal_is_no_success(stage, franka):
    home, server = stage.client.home, franka.node._home._server
    failed = franka.go_home(caller=Caller(simulated=True))
    assert failed.error_code == ErrorCode.BAD_INPUT
    goal_id = home.last.id

    def fetched():
        handle = ClientGoalHandle(home._client, goal_id, None)
        answer = stage.client.node.call_and_wait(handle.get_result_async)
        stage.until(answer.done)
        return answer.result().result

    stage.until(lambda: not server._goal_handles)
    for seconds, code in ((900, ErrorCode.BAD_INPUT), (900, ErrorCode.UNAVAILABLE)):
        stage.clock.advance(seconds)
        franka.go_home(caller=Caller(simulated=True))
        assert fetched().error_code == code
    assert "this goal is not known" in fetched().error_msg

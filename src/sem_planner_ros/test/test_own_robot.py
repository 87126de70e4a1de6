"""A real graph and pyrobosim in this process, with a clock that only the test advances."""

import threading
from contextlib import ExitStack
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pytest
from pyrobosim_msgs.msg import ExecutionResult
from sem_msgs.action import ExecuteSkill, PlanTask, SolveTask
from sem_msgs.msg import Caller, ErrorCode
from std_srvs.srv import Trigger
from visualization_msgs.msg import MarkerArray

from sem_core import Arena, load_world
from sem_core.learning.logs import LogReader
from sem_house.robot import HouseRobot
from sem_house.server import HouseServer
from sem_house.world import House, load_house
from sem_planner_ros.bag_writer import recording
from sem_planner_ros.bringup.supervisor import private_domain
from sem_planner_ros.client import connected
from sem_planner_ros.nodes.sem_inference import Inference
from sem_planner_ros.nodes.task_executor import TaskExecutor
from sem_planner_ros.nodes.task_planner import TaskPlanner
from sem_planner_ros.nodes.world_server import WorldServer
from sem_planner_ros.nodes.world_visualizer import WorldVisualizer
from sem_ros_util.calling import ActionCaller, wait_for
from sem_ros_util.clock import ManualClock
from sem_ros_util.node import LATCHED

SODA = "goal: [{object: soda0, at: table}]"
# Only a test that is about to fail waits this long.
STUCK_S = 120


def until(condition):
    assert wait_for(condition, STUCK_S)


class Graph:
    def __init__(self, stack, folder, background):
        self.stack, self.background, self.feedback = stack, background, []
        # pyrobosim keeps its metadata on its classes, so two threads must not load at once.
        load_house()
        self.clock, self.executor_clock = ManualClock(), ManualClock()
        self.client = stack.enter_context(connected(clock=ManualClock(), world=load_world("house")))
        given = {"world": "house", "simulated": False, "run_dir": str(folder)}
        self.server = self.spin(WorldServer(self.clock, **given))
        self.executor = self.spin(TaskExecutor(self.executor_clock, **given))
        for kind in (Inference, TaskPlanner):
            self.spin(kind(ManualClock(), **given))

    def spin(self, node):
        thread = threading.Thread(target=node.spin, daemon=True)
        thread.start()

        def stop():
            node.stopping.set()
            while thread.is_alive():
                getattr(node.clock, "advance", float)(1)
                thread.join(0.05)
            node.destroy_node()

        self.stack.callback(stop)
        return node

    def start_robot(self):
        # A house of its own, apart from the one that the planner draws training states from.
        self.house = load_house.__wrapped__()
        self.robot = self.house.robots[0]
        self.pyrobosim = self.spin(HouseServer(self.house, 1e6))
        until(lambda: not (self.server.problem() or self.executor.problem()))
        return self

    def caller(self, kind, name):
        return self.client.node.call_and_wait(lambda: ActionCaller(self.client.node, kind, name))

    def solve(self, text=SODA, check=lambda: None, caller=None, **fields):
        goal = SolveTask.Goal(goal=text, time_limit=600.0, **fields)
        return (caller or self.client.solve).result(goal, 1, check, self.feedback.append)

    def drive_off(self, **options):
        """Sends a goal, and returns its future once the robot is on a drive of several minutes."""
        self.robot.path_executor.linear_velocity, self.pyrobosim._speed = 0.03, 1
        running = self.background(self.solve, **options)
        until(lambda: self.robot.path_executor.following_path)
        self.robot.path_executor.linear_velocity, self.pyrobosim._speed = 1, 1e6
        return running

    def before(self, action, function):
        """Calls `function` just before pyrobosim's first such action."""
        original = self.robot.execute_action

        def execute(asked, speed):
            if asked.type == action:
                self.robot.execute_action = original
                function()
            return original(asked, speed)

        self.robot.execute_action = execute

    def place_of(self, item):
        return self.house.get_object_by_name(item).parent.name.partition("_")[0]


@pytest.fixture
def bare(tmp_path, background):
    with private_domain(), ExitStack() as stack:
        graph = Graph(stack, tmp_path, background)
        yield graph
        graph.client.node.clock.advance(1e6)


@pytest.fixture
def graph(bare):
    return bare.start_robot()


def calls(steps):
    return [f"{step.skill}({', '.join(step.arguments)})" for step in steps]


def test_an_absent_robot_is_waited_for_by_name_and_then_used_drawn_and_recorded(bare, tmp_path):
    until(lambda: bare.server.problem() == "waiting for /execute_action, /request_world_state")
    graph, node, drawn = bare.start_robot(), bare.client.node, []
    graph.spin(WorldVisualizer(ManualClock(), world="house"))
    node.call_soon(
        lambda: node.create_subscription(MarkerArray, "plan_markers", drawn.append, LATCHED)
    )
    with recording(node, tmp_path / "bag"):
        until(lambda: graph.server.executions._publisher.get_subscription_count())
        result = graph.solve()
    expected = ["navigate(fridge)", "pick(soda0)", "navigate(table)", "place(table)"]
    assert (result.error_msg, calls(result.steps), graph.place_of("soda0")) == (
        "",
        expected,
        "table",
    )

    def is_drawn_on_the_table():
        markers = drawn[-1].markers
        # Each label follows its cube.
        at = {b.text.split()[0]: a.pose.position for a, b in pairwise(markers) if b.ns == "ids"}
        gap = np.hypot(at["soda0"].x - at["table"].x, at["soda0"].y - at["table"].y)
        return gap < 0.5

    until(lambda: drawn and "goal reached" in {marker.text for marker in drawn[-1].markers})
    until(is_drawn_on_the_table)
    assert any(m.text.startswith("1. navigate(fridge)") for m in drawn[-1].markers)

    logged = list(LogReader(graph.server.world).transitions(tmp_path / "bag"))
    assert [(one.skill, one.source) for one in logged] == [(s.skill, "robot") for s in result.steps]
    (data,) = (tmp_path / "bag").glob("*.mcap")
    data.write_bytes(data.read_bytes()[:-400])
    assert len(list((reader := LogReader(graph.server.world)).transitions(tmp_path / "bag"))) == 4
    assert "the recording was cut off" in reader.warnings[0]


def test_bad_parameters_and_simulated_callers_never_reach_the_robot(graph):
    reached, navigate = [], graph.caller(ExecuteSkill, "skills/navigate")
    graph.before("navigate", lambda: reached.append(True))
    for fields in (
        {"params": [-5.0]},
        {"params": [2.7]},
        {"params": [float("nan")]},
        {"arguments": ["attic"]},
        {"params": [1.0], "caller": Caller(simulated=True)},
    ):
        assert navigate.result(ExecuteSkill.Goal(**fields), 1).error_code == ErrorCode.BAD_INPUT
    stale = ExecuteSkill.Goal(params=[1.0], objects=["robot"])
    assert navigate.result(stale, 1).error_code == ErrorCode.PRECONDITION
    assert graph.solve("goal:\n- {object: soda9, at: desk}").error_msg.startswith("goal:2: ")
    assert not reached
    assert navigate.result(ExecuteSkill.Goal(arguments=["desk"]), 1).error_msg == ""
    assert graph.robot.location.name == "desk_desktop"


@pytest.mark.parametrize("cause", ["cancel", "replace", "shutdown", "dead executor"])
def test_the_robot_is_stopped_at_once_and_the_result_waits_for_that(graph, cause):
    """No clock moves, but to show the executor dead, so stopping cannot rest on any delay."""
    running, robot = graph.drive_off(), graph.robot
    if cause == "cancel":
        graph.client.solve.cancel(graph.client.solve.last)
    elif cause == "replace":
        nothing, second = (
            "goal: [{object: soda0, at: fridge}]",
            graph.caller(SolveTask, "solve_task"),
        )
        assert graph.solve(nothing, caller=second, replace=True).error_msg == ""
    elif cause == "shutdown":
        graph.server.stopping.set()
    else:
        graph.executor._heartbeat.publish = lambda _: None
        until(
            lambda: (
                graph.clock.advance(0.01) or robot.path_executor.cancel_execution or running.done()
            )
        )
    result = running.result(STUCK_S)
    assert not robot.executing_action
    assert result.error_code == (ErrorCode.UNAVAILABLE if "dead" in cause else ErrorCode.CANCELLED)
    assert robot.location.name != "fridge_storage"


def test_a_preview_and_a_resume_plan_from_what_is_there_now(graph):
    def preview():
        return calls(
            graph.client.plan.result(PlanTask.Goal(goal=SODA, time_limit=600.0), 1).plan.steps
        )

    assert "open(fridge)" not in preview()
    graph.house.close_location("fridge")
    assert "open(fridge)" in preview()
    graph.house.open_location("fridge")

    holds = graph.client.holds
    graph.before("navigate", lambda: holds["pause"].call(Trigger.Request()))
    running = graph.background(graph.solve)
    until(lambda: "paused" in [feedback.phase for feedback in graph.feedback])
    graph.house.close_location("fridge")
    holds["resume"].call(Trigger.Request())
    result = running.result(STUCK_S)
    assert (result.error_msg, calls(result.steps)[1]) == ("", "open(fridge)")
    assert not any(step.failure for step in result.steps)


def test_objects_may_come_and_go_and_one_that_the_goal_needs_is_named(graph):
    graph.before("navigate", lambda: graph.house.remove_object("bread0"))
    graph.before(
        "pick", lambda: graph.house.add_object(category="bread", parent="desk", name="a_bun")
    )
    assert (graph.solve().error_msg, graph.place_of("soda0")) == ("", "table")
    graph.before("navigate", lambda: graph.house.remove_object("butter0"))
    result = graph.solve("goal: [{object: butter0, at: desk}]")
    assert result.error_code == ErrorCode.GOAL_NOT_REACHED
    assert "there is no object 'butter0'" in result.error_msg


def test_a_confirmation_that_misses_the_goal_is_no_success(graph, monkeypatch):
    start = graph.server._arena.observe()
    monkeypatch.setattr(HouseRobot, "confirm", lambda self, task, state: start)
    result = graph.solve(open_loop=True)
    assert result.error_code == ErrorCode.GOAL_NOT_REACHED
    assert "`at` of soda0 is fridge and should be table" in result.error_msg


def test_a_hung_skill_times_out_and_its_server_is_named_until_it_recovers(graph):
    hanging, release = threading.Event(), threading.Event()
    graph.before("pick", lambda: hanging.set() or release.wait(STUCK_S))
    navigate, pick = (graph.caller(ExecuteSkill, f"skills/{name}") for name in ("navigate", "pick"))
    navigate.result(ExecuteSkill.Goal(arguments=["fridge"]), 1)
    running = graph.background(pick.result, ExecuteSkill.Goal(arguments=["soda0"]), 1)
    until(hanging.is_set)
    graph.clock.advance(121)
    caller = graph.server._arena._bindings["pick"].server
    until(lambda: caller.last.abandoned)
    graph.clock.advance(11)
    result = running.result(STUCK_S)
    assert result.error_code == ErrorCode.ROBOT
    assert "pick timed out after 120 s; /execute_action is hung" in result.error_msg
    assert "/execute_action is hung" in graph.server.problem()
    refused = graph.background(navigate.result, ExecuteSkill.Goal(arguments=["desk"]), 1)
    until(lambda: graph.clock.advance(0.1) or refused.done())
    assert "is hung" in refused.result().error_msg
    release.set()
    until(lambda: not graph.server.problem())


def test_a_skill_that_times_out_is_stopped_and_has_failed(graph):
    graph.robot.path_executor.linear_velocity, graph.pyrobosim._speed = 0.03, 1
    navigate = graph.caller(ExecuteSkill, "skills/navigate")
    running = graph.background(navigate.result, ExecuteSkill.Goal(arguments=["desk"]), 1)
    until(lambda: graph.robot.path_executor.following_path)
    graph.clock.advance(121)
    result = running.result(STUCK_S)
    assert (result.error_code, result.error_msg) == (
        ErrorCode.SKILL,
        "navigate timed out after 120 s",
    )
    assert not graph.robot.executing_action


def test_a_robots_feedback_reaches_the_goals_client(graph, monkeypatch):
    said = lambda: "status: 0, message: half way" in [f.skill_feedback for f in graph.feedback]  # noqa: E731
    arena = graph.server._arena

    def report():
        half_way = SimpleNamespace(feedback=ExecutionResult(status=0, message="half way"))
        arena._bindings["navigate"].server.last.note_feedback(half_way)
        until(said)

    graph.before("navigate", report)
    assert (graph.solve().error_msg, said()) == ("", True)


def test_a_simulated_graph_never_asks_for_the_robot(monkeypatch):
    monkeypatch.setattr(House, "robot", lambda *_: pytest.fail("the robot was asked for"))
    with private_domain(), connected():
        server = WorldServer(ManualClock(), world="house")
        assert isinstance(server._arena, Arena)
        assert all("_keep_trying" in thread.name for thread in server._threads)
        server.destroy_node()

"""A real graph in this process, over the scripted robot. Its clocks pass only while nodes sleep."""

import os
import shutil
import signal
import threading
from contextlib import ExitStack
from types import SimpleNamespace

import pytest
from franka_msgs.action import Move
from sem_msgs.action import ExecuteSkill, Learn, SolveTask
from sem_msgs.msg import ErrorCode, Execution, Step
from sem_msgs.srv import PredictEffects
from std_srvs.srv import SetBool

from sem_bench.faults import campaign
from sem_bench.faults.binding import ACTIONS
from sem_bench.faults.operator import Operator
from sem_bench.faults.robot import ScriptedRobot
from sem_core import InputError, load_world
from sem_core.errors import StorageError
from sem_core.learning import run_folder
from sem_core.learning.logs import LogReader
from sem_core.models.bundle import Verdict
from sem_core.models.versions import Versions, load_models
from sem_planner_ros.bringup.supervisor import private_domain
from sem_planner_ros.client import connected
from sem_planner_ros.nodes.data_orchestrator import Orchestrator
from sem_planner_ros.nodes.sem_inference import Inference
from sem_planner_ros.nodes.task_executor import TaskExecutor
from sem_planner_ros.nodes.task_planner import TaskPlanner
from sem_planner_ros.nodes.world_server import WorldServer
from sem_ros_util.calling import ActionCaller, ServiceCaller, wait_for
from sem_ros_util.clock import ManualClock, SimulatorClock
from sem_tabletop_ros.twin.goals import offer

LAB = "goal: [{object: lab_lamp, lit: 1}]"
STEPS = ["drive-to(lab)", "toggle(lab_lamp)"]
# Only a test that is about to fail waits this long.
STUCK_S = 120


def until(condition):
    assert wait_for(condition, STUCK_S)


@pytest.fixture(scope="module")
def models(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lamps")
    with campaign.lamps_installed(folder / "site") as world:
        campaign.train(world, folder / "run")
        yield folder / "run/models/v0001"


class Graph:
    def __init__(self, stack, models, folder, background, **options):
        self.stack, self.background, self.folder, self.published = stack, background, folder, []
        self.world, self.clock = load_world("lamps"), ManualClock()
        self.client = stack.enter_context(connected(clock=ManualClock(), world=self.world))
        stack.callback(self.client.node.clock.advance, 1e6)
        start = self.world.start(None, 0)
        start["lit"][:], start["at"][0] = 0, 0
        self.robot = self.spin(ScriptedRobot(self.world, start, self.clock))
        self.script, self.journal, node = self.robot.script, self.robot.journal, self.client.node
        self.operator = node.call_and_wait(lambda: Operator(node, self.robot))
        node.call_and_wait(
            lambda: node.create_subscription(Execution, "executions", self.published.append, 100)
        )
        self.given = {"world": "lamps", "simulated": False, "run_dir": str(folder)}
        self.given |= {"models": str(models)} | options
        self.executor = self.spin(TaskExecutor(ManualClock(), **self.given))
        self.spin(Inference(ManualClock(), **self.given))
        self.spin(TaskPlanner(ManualClock(), **self.given))
        self.server = self.spin(WorldServer(self.clock, **self.given))
        # The executor's heartbeat goes by the machine's time, which this clock outruns.
        self.server.admission.admit = lambda goal: goal.check
        until(lambda: not (self.server.problem() or self.executor.problem()))
        until(self.server.executions._publisher.get_subscription_count)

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

    def caller(self, kind, name):
        return self.client.node.call_and_wait(lambda: ActionCaller(self.client.node, kind, name))

    def solve(self, text=LAB, on_feedback=lambda _: None):
        goal = SolveTask.Goal(goal=text, time_limit=600.0)
        return self.client.solve.result(goal, 1, lambda: None, on_feedback)

    def held_in(self, step):
        self.script.endless = step
        running = self.background(self.solve)
        until(self.robot.held.is_set)
        return running

    def rebind(self, skill, *args, **options):
        self.server._arena.bind(skill, *args, **options)
        until(lambda: not self.server.problem())

    def run(self, skill, argument):
        goal = ExecuteSkill.Goal(arguments=[argument])
        return self.caller(ExecuteSkill, f"skills/{skill}").result(goal, 1)

    def kept(self):
        return run_folder.read_executions(self.folder, self.world)

    def lessons(self):
        return run_folder.read_observations(self.folder, self.world, "robot")


@pytest.fixture
def start(models, tmp_path, background):
    with private_domain(), ExitStack() as stack:
        yield lambda models=models, **given: Graph(
            stack, models, tmp_path / "run", background, **given
        )


@pytest.fixture
def graph(start):
    return start()


@pytest.mark.parametrize(("step", "how"), [(0, "cancels"), (0, "drives"), (1, "drives")])
def test_an_operator_ends_the_goal_and_that_is_no_evidence(graph, step, how):
    running = graph.held_in(step)
    graph.operator.cancel_everything() if how == "cancels" else graph.operator.drive_to("store")
    result = running.result(STUCK_S)
    assert (result.error_code, result.error_msg[:11]) == (ErrorCode.INTERRUPTED, "interrupted")
    assert (graph.journal.begun, graph.journal.while_interrupted) == (STEPS[: step + 1], 0)
    assert [one.interrupted for one in graph.kept()] == [False] * step + [True]
    assert len(graph.lessons()) == step
    if how == "drives":
        assert "another client's goal" in graph.solve().error_msg
        assert graph.robot.busy_with == ["drive-to"]


@pytest.mark.parametrize("lag", [0.5, 2.5])
def test_each_step_runs_once_though_the_state_shows_it_late(graph, lag):
    graph.script.lag = lag
    assert (graph.solve().error_msg, graph.journal.begun) == ("", STEPS)
    assert graph.robot.truth["lit"].tolist() == [0, 0, 1, 0]


def test_rejections_are_waited_out_and_named_and_teach_nothing(graph):
    graph.script.rejections, said = 15, []
    assert graph.solve(on_feedback=lambda f: said.append(f.skill_feedback)).error_msg == ""
    assert "waiting: /robot/drive rejects the goal; is it active?" in said
    assert [one.failure for one in graph.kept()] == ["", ""]
    graph.script.rejections = 1000
    result = graph.solve("goal: [{object: lab_lamp, lit: 0}]")
    assert (result.error_code, "/robot/toggle rejects" in result.error_msg) == (
        ErrorCode.ROBOT,
        True,
    )
    assert (len(graph.kept()), len(graph.lessons())) == (2, 2)


def test_an_object_that_blinks_out_is_looked_for_again(graph):
    graph.script.hidden, clock = ["lab_lamp"], graph.executor.clock
    clock.sleep = lambda seconds, _: (
        clock.advance(seconds) or (clock.now() >= 1 and graph.script.hidden.clear())
    )
    assert (graph.solve().error_msg, graph.journal.begun) == ("", STEPS)
    assert "there is no object 'attic_lamp'" in graph.solve(LAB.replace("lab", "attic")).error_msg


def test_failed_and_repeated_executions_are_kept_with_the_servers_code(start):
    graph = start(max_replans=2)
    graph.script.error_code = 208
    result = graph.solve()
    assert result.steps[0].failure == (
        "drive-to failed: /robot/drive aborted the goal (error_code: 208)"
    )
    until(lambda: len(graph.published) == len(graph.journal.begun))
    assert len(set(graph.journal.begun)) < len(graph.journal.begun)
    assert [one.id for one in graph.kept()] == [one.id for one in graph.published]
    assert all("208" in one.failure and not one.interrupted for one in graph.kept())


def test_a_silent_server_has_ten_seconds_to_stop(graph):
    graph.script.cancel_s, running = 7.0, graph.held_in(0)
    graph.client.solve.cancel(graph.client.solve.last)
    until(lambda: graph.robot._running["drive-to"].stops_at)
    graph.clock.advance(6)
    assert not wait_for(running.done, 0.3)
    graph.clock.advance(1.5)
    assert running.result(STUCK_S).error_code == ErrorCode.CANCELLED


def test_costs_and_timeouts_follow_a_slow_or_paused_simulator(graph):
    simulated = SimpleNamespace(now=1.0)
    graph.server._robot_clock = SimulatorClock(lambda: simulated.now, True, graph.clock)
    running = graph.held_in(0)
    graph.clock.advance(1000)
    simulated.now += 2.5
    assert not wait_for(running.done, 0.3)
    graph.robot.held.clear()
    result = running.result(STUCK_S)
    assert (result.error_msg, result.steps[0].cost) == ("", 2.5)


def test_a_full_run_folder_is_named_and_nothing_is_lost_once_there_is_room(graph, monkeypatch):
    def full(*_):
        raise StorageError("database or disk is full")

    with monkeypatch.context() as patch:
        patch.setattr(run_folder, "record_execution", full)
        result = graph.solve()
        said = "executions are not being recorded: database or disk is full"
        assert (result.error_msg, result.not_recorded) == ("", said)
        until(lambda: graph.client.statuses["world_server"].message == said)
    until(lambda: len(graph.kept()) == 2 and not graph.server.problem())


@pytest.fixture
def gripper(graph):
    """It aborts when it holds something, as ros2_control's controllers do. Returns its goals."""
    widths = []

    def grip(goal):
        widths.append(goal.request.width)
        goal.end(False, Move.Result(error="stalled"))

    graph.robot.call_and_wait(lambda: offer(graph.robot, Move, "grip", grip))
    return widths


def test_a_binding_says_what_success_is_and_a_whole_number_arrives(graph, gripper):
    binding = "toggle", Move, "grip", lambda _: Move.Goal(width=3)
    graph.rebind(*binding)
    assert "/grip aborted the goal (error: stalled)" in graph.run("toggle", "hall_lamp").error_msg
    graph.rebind(*binding, success=lambda result: result.error == "stalled")
    assert (graph.run("toggle", "hall_lamp").error_msg, gripper) == ("", [3.0, 3.0])


def test_a_mistake_in_a_binding_is_named_and_moves_nothing(graph, gripper):
    for goal, cause in (
        (lambda _: Move.Result(), "goal must be a Move_Goal"),
        (lambda lamp: Move.Goal(width=lamp), "goal.width is a double"),
        (lambda: None, "`goal` raised TypeError"),
    ):
        graph.rebind("toggle", Move, "grip", goal)
        result = graph.run("toggle", "hall_lamp")
        assert (result.error_code, cause in result.error_msg) == (ErrorCode.WORLD, True)
    with pytest.raises(InputError, match="binding of toggle, `success` raised AttributeError"):
        graph.rebind("toggle", Move, "grip", Move.Goal, success=lambda result: result.staled)
    assert (gripper, graph.kept()) == ([], [])


def test_effects_are_predicted_in_any_world(graph):
    node, messages = graph.client.node, graph.server.messages
    caller = node.call_and_wait(lambda: ServiceCaller(node, PredictEffects, "predict_effects"))
    steps = [Step(skill="drive-to", arguments=["lab"]), Step(skill="toggle", params=[1.0])]
    request = PredictEffects.Request(start=messages.scene(graph.robot.truth), steps=steps)
    drove, toggled = caller.call(request, tries=3).steps
    assert messages.state(drove.predicted).objects()[0]["at"] == "lab"
    assert (toggled.arguments, messages.state(toggled.predicted)["lit"][1]) == (["hall_lamp"], 1)
    assert (drove.predicted_cost, drove.confidence) == pytest.approx((1, 1), abs=0.2)
    assert caller.call(PredictEffects.Request(), tries=3).error_code == ErrorCode.BAD_INPUT


def test_a_skill_may_be_a_service(graph):
    asked = []

    def switch(request, response):
        asked.append(request.data)
        response.success, response.message = len(asked) == 1, "the fuse has blown"
        return response

    graph.robot.call_and_wait(lambda: graph.robot.create_service(SetBool, "switch", switch))
    graph.rebind("toggle", SetBool, "switch", lambda _: SetBool.Request(data=True))
    assert graph.run("toggle", "hall_lamp").error_msg == ""
    assert "the fuse has blown" in graph.run("toggle", "hall_lamp").error_msg
    assert asked == [True, True]


@pytest.mark.parametrize("allowed", [False, True])
def test_unfit_models_move_a_robot_only_if_that_is_asked_for(start, models, tmp_path, allowed):
    unfit = shutil.copytree(models, tmp_path / "unfit")
    manifest = load_models(load_world("lamps"), unfit).manifest
    manifest.model_copy(update={"verdict": Verdict(fit=False, text="It is weak.")}).write(unfit)
    result = (graph := start(unfit, allow_unfit_models=allowed)).solve()
    assert (result.error_code, graph.journal.begun) == ((0, STEPS) if allowed else (11, []))
    assert allowed or "It is weak. Learn further" in result.error_msg


@pytest.mark.parametrize("simulator", [False, True])
def test_learning_from_too_little_leaves_good_models_in_use(
    graph, tmp_path, monkeypatch, simulator
):
    assert graph.solve().error_msg == ""
    (config := tmp_path / "learn.yaml").write_text(
        "{rounds: 1, seeding: {states: 2}, training: {max_steps: 2}}"
    )
    if not simulator:
        monkeypatch.setattr("sem_core.learning.loop.has_simulator", lambda _: False)
    monkeypatch.setattr(os, "nice", lambda _: None)
    graph.spin(Orchestrator(ManualClock(), **graph.given, learn_config=str(config), workers=1))
    before = load_models(graph.world, graph.given["models"])
    result = graph.caller(Learn, "learn").result(Learn.Goal(), 1)
    assert (result.error_msg, bool(result.not_served)) == ("", simulator)
    if simulator:
        assert Versions(graph.folder).served() is None
    else:
        after = load_models(graph.world, graph.folder)
        assert str(after.weights) == str(before.weights)
    assert graph.solve("goal: [{object: store_lamp, lit: 1}]").error_msg == ""


def test_exploring_is_recorded_as_it_goes_and_stops_when_its_terminal_closes(graph, sem, children):
    graph.script.endless = 2
    # The tests may run under `nohup`, which a child would inherit.
    inherited = signal.signal(signal.SIGHUP, signal.SIG_DFL)
    children.append(
        explore := sem.start("explore", "--world", "lamps", "--executions", 9, "--bag", "bag")
    )
    signal.signal(signal.SIGHUP, inherited)
    until(lambda: graph.robot.held.is_set() or explore.poll())
    until(
        lambda: b"".join(p.read_bytes() for p in sem.folder.glob("bag/*.mcap")).count(b"lamps") > 1
    )
    explore.send_signal(signal.SIGHUP)
    assert (explore.wait(STUCK_S), graph.robot.busy_with) == (130, [])
    reader = LogReader(graph.world)
    assert (len(list(reader.transitions(sem.folder / "bag"))), len(graph.kept())) == (2, 3)


def test_the_campaigns_judge_counts_what_a_careless_client_does(graph):
    graph.operator.drive_to("store")
    toggle = graph.caller(ExecuteSkill, ACTIONS["toggle"])
    toggle.result(ExecuteSkill.Goal(arguments=["hall_lamp"]), 1)
    assert (graph.journal.while_busy, graph.journal.while_interrupted) == (1, 1)
    assert campaign.missing(graph.journal.begun, graph.kept()) == 1
    assert campaign.missing(["a", "b", "a"], ["a", "a", "c"]) == 1

"""`task_executor` against a scripted planner and scripted skills."""

import json

import numpy as np
import pytest
from sem_msgs.action import ExecuteSkill, GoHome, PlanTask, SolveTask
from sem_msgs.msg import ErrorCode, Heartbeat
from sem_msgs.srv import DescribeModels
from std_srvs.srv import Trigger

from sem_core import Plan, Step
from sem_planner_ros import conversions
from sem_planner_ros.nodes.task_executor import TaskExecutor
from sem_tabletop import State
from sem_tabletop_ros.scenes import scene_message, scene_state

ON_TABLE = np.array([[0.4, -0.1, 0.02], [0.5, -0.1, 0.02]])
IN_BIN = np.array([[0.4, -0.4, -0.12], [0.5, -0.4, -0.12]])


def with_binned(state, block):
    positions = state.positions.copy()
    positions[block] = IN_BIN[block]
    return state.at(positions)


def serve_manifest(node):
    def describe(_, answer):
        answer.manifest = json.dumps({"workcell": {}, "skills": {}})
        return answer

    return lambda: node.create_service(DescribeModels, "describe_models", describe)


class Graph:
    """The planner sends each block to the bin in turn. A skill runs until the test ends it."""

    def __init__(self, stage, folder, background):
        self.stage, self.background, self.feedback = stage, background, []
        stage.scene = State((0, 1), ("red", "red"), ON_TABLE)
        stage.offer(PlanTask, "plan_task", self._plan)
        stage.offer(GoHome, "go_home", lambda goal: goal.end(GoHome.Result()))
        stage.peer.call_and_wait(serve_manifest(stage.peer))
        self.skills, self._taken = stage.offer(ExecuteSkill, "skills/pick_place"), 0
        self.node = stage.spin(TaskExecutor(stage.clock, run_dir=str(folder)))
        stage.until(lambda: not self.node.problem())

    def send(self, copy=0, **fields):
        caller = self.stage.caller(SolveTask, "solve_task", copy)
        goal = SolveTask.Goal(task="A", **fields)
        return self.background(caller.result, goal, 1, lambda: None, self.feedback.append)

    def next_skill(self):
        self.stage.until(lambda: len(self.skills) > self._taken)
        self._taken += 1
        return self.skills[self._taken - 1]

    def finish(self, skill):
        start = self.stage.scene
        self.stage.scene = end = with_binned(start, int(skill.request.params[0]))
        scenes = {"start": scene_message(start), "final": scene_message(end)}
        skill.end(ExecuteSkill.Result(cost=1.0, **scenes))

    def call(self, name):
        return self.stage.client.holds[name].call(Trigger.Request())

    def _plan(self, goal):
        start = state = scene_state(goal.request.start)
        steps = []
        for block in np.flatnonzero(start.positions[:, 2] > 0):
            state = with_binned(state, block)
            steps.append(Step("pick_place", np.array([block, *IN_BIN[block]]), state, 1.0))
        goal.end(
            PlanTask.Result(
                plan=conversions.plan_message(Plan(start, tuple(steps)), self.node.messages)
            )
        )


@pytest.fixture
def graph(stage, tmp_path, background):
    return Graph(stage, tmp_path, background)


def test_a_failed_attempt_is_listed_with_its_reason_and_its_cost(graph):
    running = graph.send()
    missed = ExecuteSkill.Result(error_code=ErrorCode.GRASP, error_msg="it missed", cost=0.5)
    graph.next_skill().end(missed, succeeded=False)
    for _ in range(2):
        graph.finish(graph.next_skill())
    result = running.result()
    assert (result.error_msg, result.replans, result.cost) == ("", 1, 2.5)
    assert [step.failure for step in result.steps] == ["it missed", "", ""]
    assert ["it missed"] in [[step.failure for step in f.executed] for f in graph.feedback]


def test_a_skill_is_given_up_only_once_it_has_been_silent_by_the_clock(stage, graph):
    running, skill = graph.send(), graph.next_skill()
    exchange = graph.node._links.skill("pick_place").last
    stage.until(lambda: exchange.accepted)

    def heard(now):
        skill.handle.publish_feedback(ExecuteSkill.Feedback())
        return exchange.heard == now

    stage.pass_time(10, heard)
    assert not running.done()
    stage.until(lambda: stage.clock.advance(1) or running.done())
    assert running.result().error_code == ErrorCode.UNAVAILABLE
    assert "skills/pick_place has gone silent" in running.result().steps[0].failure
    stage.until(lambda: skill.handle.is_cancel_requested)


def test_a_pause_holds_the_goal_between_skills(stage, graph):
    assert not graph.call("pause").success
    running, first = graph.send(), graph.next_skill()
    assert graph.call("pause").success
    graph.finish(first)
    stage.until(lambda: graph.feedback[-1].phase == "paused")
    assert graph.skills == [first]
    assert graph.call("resume").success
    graph.finish(graph.next_skill())
    assert (running.result().error_msg, len(running.result().steps)) == ("", 2)


def test_a_second_goal_is_refused_or_replaces_the_first_after_its_skill(stage, graph):
    first, skill = graph.send(), graph.next_skill()
    assert graph.send(1).result().error_code == ErrorCode.BUSY
    second = graph.send(1, replace=True)
    stage.until(lambda: len(graph.node._slots.goals) == 2)
    assert not skill.handle.is_cancel_requested
    graph.finish(skill)
    assert (first.result().error_code, len(first.result().steps)) == (ErrorCode.CANCELLED, 1)
    graph.finish(graph.next_skill())
    assert (second.result().error_msg, len(second.result().steps)) == ("", 1)


@pytest.mark.parametrize("code", [ErrorCode.NONE, ErrorCode.INTERRUPTED])
def test_a_queued_goal_waits_its_turn_but_not_past_an_interruption(stage, graph, code):
    first, skill = graph.send(), graph.next_skill()
    second = graph.send(1, queue=True)
    stage.until(lambda: len(graph.node._slots.goals) == 2)
    if code:
        skill.end(ExecuteSkill.Result(error_code=code, error_msg="interrupted"), succeeded=False)
    else:
        graph.finish(skill)
        graph.finish(graph.next_skill())
    assert (first.result().error_code, second.result().error_code) == (code, code)
    assert (len(graph.skills), len(second.result().steps)) == (1 if code else 2, 0)


def test_a_shutdown_cancels_the_skill_and_waits_for_it(stage, graph):
    running, skill = graph.send(), graph.next_skill()
    graph.node.stopping.set()
    stage.until(lambda: skill.handle.is_cancel_requested)
    assert not running.done()
    skill.end(ExecuteSkill.Result(error_code=ErrorCode.CANCELLED, cost=0.25))
    assert (running.result().error_code, running.result().cost) == (ErrorCode.CANCELLED, 0.25)


def test_a_rival_executor_blocks_goals_until_it_has_been_silent(stage, graph):
    beats = stage.peer.call_and_wait(
        lambda: stage.peer.create_publisher(Heartbeat, "executor_heartbeat", 1)
    )
    stage.until(lambda: beats.publish(Heartbeat(owner="rival")) or graph.node.problem())
    assert "two task_executors" in graph.send().result().error_msg
    stage.until(lambda: stage.clock.advance(1) or not graph.node.problem())

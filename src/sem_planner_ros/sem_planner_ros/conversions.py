"""Plans, goals and episodes to and from messages."""

import json
from array import array
from collections.abc import Sequence
from typing import Any

import numpy as np
from sem_msgs import msg

from sem_core import BaseTask, Catalog, InputError, ObjectState, Plan, Step, WorldFiles
from sem_core.errors import error_from_code
from sem_core.execution.episode import Episode, Executed
from sem_core.models.experience import BannedStep
from sem_core.search.plan import MAX_STEPS, UNKNOWN_STATE
from sem_core.search.settings import Settings, preset
from sem_core.values import normal_name
from sem_planner_ros.messages import Messages
from sem_ros_util.geometry import point, xyz

_MAX_SKILLS, _MAX_BANNED_STEPS = 64, 256


def goal_task(goal: Any, messages: Messages) -> BaseTask:
    """The task of a `PlanTask` or `SolveTask` goal."""
    if sum(map(bool, (goal.task.strip(), goal.conditions, goal.goal.strip()))) != 1:
        raise InputError(
            "a goal needs either a task's name or conditions or a `goal`, and just one"
        )
    return messages.task(goal)


def goal_settings(goal: Any) -> Settings:
    """The search settings of such a goal."""
    if len(goal.skills) > _MAX_SKILLS:
        raise InputError(f"a goal may allow at most {_MAX_SKILLS} skills")
    settings = preset(normal_name(goal.preset) or "default")
    return settings.changed(timeout=goal.time_limit or None, anytime=goal.anytime)


def step_message(step: Step, messages: Messages, with_scene: bool = True) -> msg.Step:
    """A `sem_msgs/Step`."""
    return msg.Step(
        skill=step.skill,
        params=array("d", step.params),
        predicted_cost=float(step.predicted_cost),
        confidence=float(step.confidence),
        arguments=list(step.arguments),
        miss_chance=float(step.miss_chance),
        description=step.description,
        bystanders=list(step.bystanders),
        predicted=messages.scene(step.predicted if with_scene else None),
    )


def executed_message(done: Executed, messages: Messages, with_scene: bool = True) -> msg.Step:
    """The same, with what was observed."""
    message = step_message(done.step, messages, with_scene)
    message.cost, message.astray = float(done.cost), not done.as_predicted
    message.failure = done.failure
    return message


def step_from(message: msg.Step, messages: Messages) -> Step:
    """A step; one written by hand need not say what it predicts."""
    predicted, params = messages.state(message.predicted) or UNKNOWN_STATE, np.array(message.params)
    said = message.predicted_cost, message.confidence, tuple(message.arguments), message.miss_chance
    return Step(
        message.skill, params, predicted, *said, message.description, tuple(message.bystanders)
    )


def executed_from(message: msg.Step, messages: Messages) -> Executed:
    """A step that was carried out."""
    return Executed(step_from(message, messages), message.cost, not message.astray, message.failure)


def plan_message(plan: Plan, messages: Messages) -> msg.Plan:
    """A `sem_msgs/Plan`."""
    steps = [step_message(step, messages) for step in plan.steps]
    start, cost = messages.scene(plan.start), plan.predicted_cost
    return msg.Plan(start=start, steps=steps, predicted_cost=cost, goal=plan.goal)


def plan_from(
    message: msg.Plan, messages: Messages, plan_time_s: float = 0.0, expansions: int = 0
) -> Plan:
    """A plan, whose start may be left out."""
    if len(message.steps) > MAX_STEPS:
        raise InputError(f"the plan has {len(message.steps)} steps, but the limit is {MAX_STEPS}")
    start: ObjectState = messages.state(message.start) or UNKNOWN_STATE
    steps = tuple(step_from(step, messages) for step in message.steps)
    return Plan(start, steps, plan_time_s, expansions, message.goal)


def banned_step_messages(banned_steps: Sequence[BannedStep], messages: Messages) -> list[msg.Plan]:
    """The `avoid` of a `PlanTask` goal."""
    return [
        msg.Plan(
            start=messages.scene(one.state),
            steps=[msg.Step(skill=one.skill, params=array("d", one.params))],
        )
        for one in banned_steps[-_MAX_BANNED_STEPS:]
    ]


def banned_steps_from(avoid: Sequence[msg.Plan], messages: Messages) -> list[BannedStep]:
    """Each checked against its skill."""
    if len(avoid) > _MAX_BANNED_STEPS or any(len(plan.steps) != 1 for plan in avoid):
        raise InputError(f"avoid takes up to {_MAX_BANNED_STEPS} plans of one step each")
    banned_steps = []
    for plan in (plan_from(message, messages) for message in avoid):
        (skill,), params = (
            Catalog.of(messages.world).load_skills([plan.steps[0].skill]),
            plan.steps[0].params,
        )
        if len(params) != len(skill.parameters) or not np.isfinite(params).all():
            raise InputError(f"avoid: {skill.name} takes {len(skill.parameters)} finite numbers")
        banned_steps.append(BannedStep(skill.name, plan.start, params))
    return banned_steps


def progress_fields(episode: Episode, plan: Plan, index: int, messages: Messages) -> dict[str, Any]:
    """`SolveTask` feedback. Without their scenes, the steps fit on a screen."""
    steps = [step_message(step, messages, with_scene=False) for step in plan.steps]
    ahead = f"step {index + 1} of {len(plan.steps)}: "
    return {
        "plan": msg.Plan(steps=steps, predicted_cost=plan.predicted_cost, goal=plan.goal),
        "running_step": index,
        "skill_feedback": "",
        "executed": [executed_message(done, messages, with_scene=False) for done in episode.steps],
        "replans": episode.replans,
        "summary": ahead + plan.steps[index].skill if plan.steps[index:] else "checking the goal",
    }


def fill_result(result: Any, episode: Episode, messages: Messages) -> None:
    """Put an episode, all but its error, into a `SolveTask` result."""
    result.steps = [executed_message(done, messages) for done in episode.steps]
    result.final = messages.scene(episode.final)
    result.cost, result.predicted_cost = episode.cost, episode.predicted_cost
    result.plan_time_s, result.expansions = episode.plan_time_s, episode.expansions
    result.replans = episode.replans
    details: dict[str, Any] = WorldFiles.of(messages.world).result_fields() | episode.details
    result.regions = [
        msg.Region(name=name, min=point(box["min"]), max=point(box["max"]), yaw=box.get("yaw", 0.0))
        for name, box in details.pop("regions", {}).items()
    ]
    result.details = json.dumps(details) if details else ""


def episode_from(result: Any, messages: Messages) -> Episode:
    """The episode in a `SolveTask` result."""
    regions = {
        r.name: {"min": xyz(r.min), "max": xyz(r.max)} | ({"yaw": r.yaw} if r.yaw else {})
        for r in result.regions
    }
    unrecorded = {"not_recorded": result.not_recorded} if result.not_recorded else {}
    return Episode(
        error_from_code(result.error_code, result.error_msg) if result.error_code else None,
        [executed_from(step, messages) for step in result.steps],
        messages.state(result.final),
        result.predicted_cost,
        result.plan_time_s,
        result.expansions,
        result.replans,
        ({"regions": regions} if regions else {}) | json.loads(result.details or "{}") | unrecorded,
    )

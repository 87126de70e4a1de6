"""Plans, goals and episodes to and from messages."""

import json
from array import array
from collections.abc import Sequence
from typing import Any

import numpy as np
from sem_msgs import msg

from sem_core import BaseTask, InputError, ObjectState, Plan, State, Step, World
from sem_core.errors import error_from_code
from sem_core.execution.episode import Episode, Executed
from sem_core.files import documents
from sem_core.models.experience import Setback
from sem_core.search.plan import MAX_STEPS
from sem_core.search.settings import Settings, preset
from sem_core.state import normal_name
from sem_core.tabletop import registry
from sem_core.tabletop.goals import Goal, RegionTask
from sem_core.tabletop.state import MAX_BLOCKS
from sem_core.tabletop.world import Tabletop
from sem_ros_util.scenes import point, scene_message, state_from, xyz

_MAX_SKILLS, _MAX_SETBACKS = 64, 256
_UNKNOWN = State((), (), np.empty((0, 3)))
_RELATIONS, _NO_BLOCK = ("on", "next_to"), -1


def goal_task(goal: Any, world: World) -> BaseTask:
    """The task of a `PlanTask` or `SolveTask` goal."""
    if bool(goal.task.strip()) == bool(goal.conditions):
        raise InputError("a goal needs either a task's name or conditions, and not both")
    if not goal.conditions:
        return world._load_task(goal.task)
    if not isinstance(world, Tabletop):
        raise InputError(f"conditions are for the tabletop; in {world.name}, name a task")
    conditions = list(map(_condition_data, goal.conditions[: MAX_BLOCKS + 1]))
    return RegionTask(world.cell, documents.validate({"goal": conditions}, Goal, "conditions").goal)


def _condition_data(message: Any) -> dict[str, Any]:
    named = {"region": message.region, "color": message.color, "ids": list(message.ids)}
    others = {name: getattr(message, name) for name in _RELATIONS}
    return {name: value for name, value in named.items() if value} | {
        name: id_ for name, id_ in others.items() if id_ != _NO_BLOCK
    }


def goal_settings(goal: Any) -> Settings:
    """The search settings of such a goal."""
    if len(goal.skills) > _MAX_SKILLS:
        raise InputError(f"a goal may allow at most {_MAX_SKILLS} skills")
    settings = preset(normal_name(goal.preset) or "default")
    return settings.changed(timeout=goal.time_limit or None, anytime=goal.anytime)


def task_fields(text: str) -> dict[str, Any]:
    """A goal's fields for a task's name or file. The graph never opens a client's path."""
    if not registry.is_task_file(text):
        return {"task": text}
    given = documents.load(text, Goal).goal
    return {"conditions": [msg.Condition(**c.model_dump(exclude_none=True)) for c in given]}


def step_message(step: Step, with_scene: bool = True) -> Any:
    """A `sem_msgs/Step`."""
    return msg.Step(
        skill=step.skill,
        params=array("d", step.params),
        predicted_cost=float(step.predicted_cost),
        confidence=float(step.confidence),
        predicted=scene_message(step.predicted if with_scene else None),
    )


def executed_message(done: Executed, with_scene: bool = True) -> Any:
    """The same, with what was observed."""
    message = step_message(done.step, with_scene)
    message.cost, message.astray = float(done.cost), not done.as_predicted
    message.failure = done.failure
    return message


def step_from(message: Any, world: World | None) -> Step:
    """A step; one written by hand need not say what it predicts."""
    predicted, params = state_from(message.predicted, world) or _UNKNOWN, np.array(message.params)
    return Step(message.skill, params, predicted, message.predicted_cost, message.confidence)


def executed_from(message: Any, world: World | None) -> Executed:
    """A step that was carried out."""
    return Executed(step_from(message, world), message.cost, not message.astray, message.failure)


def plan_message(plan: Plan) -> Any:
    """A `sem_msgs/Plan`."""
    steps = [step_message(step) for step in plan.steps]
    return msg.Plan(
        start=scene_message(plan.start), steps=steps, predicted_cost=plan.predicted_cost
    )


def plan_from(
    message: Any, world: World | None, plan_time_s: float = 0.0, expansions: int = 0
) -> Plan:
    """A plan, whose start may be left out."""
    if len(message.steps) > MAX_STEPS:
        raise InputError(f"the plan has {len(message.steps)} steps, but the limit is {MAX_STEPS}")
    start: ObjectState = state_from(message.start, world) or _UNKNOWN
    steps = tuple(step_from(step, world) for step in message.steps)
    return Plan(start, steps, plan_time_s, expansions)


def setback_messages(setbacks: Sequence[Setback]) -> list[Any]:
    """The `avoid` of a `PlanTask` goal."""
    return [
        msg.Plan(
            start=scene_message(one.state),
            steps=[msg.Step(skill=one.skill, params=array("d", one.params))],
        )
        for one in setbacks[-_MAX_SETBACKS:]
    ]


def setbacks_from(messages: Sequence[Any], world: World) -> list[Setback]:
    """Each checked against its skill."""
    if len(messages) > _MAX_SETBACKS or any(len(plan.steps) != 1 for plan in messages):
        raise InputError(f"avoid takes up to {_MAX_SETBACKS} plans of one step each")
    setbacks = []
    for plan in (plan_from(message, world) for message in messages):
        (skill,), params = world._load_skills([plan.steps[0].skill]), plan.steps[0].params
        if len(params) != len(skill.parameters) or not np.isfinite(params).all():
            raise InputError(f"avoid: {skill.name} takes {len(skill.parameters)} finite numbers")
        setbacks.append(Setback(skill.name, plan.start, params))
    return setbacks


def progress_fields(episode: Episode, plan: Plan, index: int) -> dict[str, Any]:
    """`SolveTask` feedback. Without their scenes, the steps fit on a screen."""
    steps = [step_message(step, with_scene=False) for step in plan.steps]
    ahead = f"step {index + 1} of {len(plan.steps)}: "
    return {
        "plan": msg.Plan(steps=steps, predicted_cost=plan.predicted_cost),
        "running_step": index,
        "executed": [executed_message(done, with_scene=False) for done in episode.steps],
        "replans": episode.replans,
        "summary": ahead + plan.steps[index].skill if plan.steps[index:] else "checking the goal",
    }


def fill_result(result: Any, episode: Episode, world: World) -> None:
    """Put an episode, all but its error, into a `SolveTask` result."""
    result.steps = list(map(executed_message, episode.steps))
    result.final = scene_message(episode.final)
    result.cost, result.predicted_cost = episode.cost, episode.predicted_cost
    result.plan_time_s, result.expansions = episode.plan_time_s, episode.expansions
    result.replans = episode.replans
    details = world._summary() | episode.details
    result.regions = [
        msg.Region(name=name, min=point(box["min"]), max=point(box["max"]))
        for name, box in details.pop("regions", {}).items()
    ]
    result.details = json.dumps(details) if details else ""


def episode_from(result: Any, world: World | None) -> Episode:
    """The episode in a `SolveTask` result."""
    regions = {r.name: {"min": xyz(r.min), "max": xyz(r.max)} for r in result.regions}
    return Episode(
        error_from_code(result.error_code, result.error_msg) if result.error_code else None,
        [executed_from(step, world) for step in result.steps],
        state_from(result.final, world),
        result.predicted_cost,
        result.plan_time_s,
        result.expansions,
        result.replans,
        ({"regions": regions} if regions else {}) | json.loads(result.details or "{}"),
    )

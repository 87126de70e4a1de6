"""Plans, goals, episodes and predictions to and from messages."""

from array import array
from collections.abc import Sequence
from typing import Any

import numpy as np
from sem_msgs import msg
from sem_msgs.srv import PredictEffects

from sem_core import Array, InputError, Plan, State, Step, Task, Workcell, registry
from sem_core.errors import error_from_code
from sem_core.execution import Episode, Executed
from sem_core.files import documents
from sem_core.models.bundle import Manifest
from sem_core.models.effect import Prediction, Query
from sem_core.search.plan import MAX_STEPS
from sem_core.search.settings import Settings, preset
from sem_core.state import MAX_BLOCKS, normal_name
from sem_core.tabletop.workcell import ZONES
from sem_core.task import Goal, RegionTask
from sem_ros_util.scenes import point, scene_message, scene_state

MAX_PREDICTED_BLOCKS = 100_000
_MAX_SKILLS = 64
_UNKNOWN = State((), (), np.empty((0, 3)))


def goal_task(goal: Any, cell: Workcell) -> Task:
    """The task of a `PlanTask` or `SolveTask` goal."""
    if bool(goal.task.strip()) == bool(goal.conditions):
        raise InputError("a goal needs either a task's name or conditions, and not both")
    if not goal.conditions:
        return registry.load_task(goal.task, cell)
    conditions = [
        {"region": c.region} | {k: v for k, v in (("color", c.color), ("ids", list(c.ids))) if v}
        for c in goal.conditions[: MAX_BLOCKS + 1]
    ]
    return RegionTask(cell, documents.validate({"goal": conditions}, Goal, "conditions").goal)


def goal_settings(goal: Any) -> Settings:
    """The search settings of such a goal."""
    if len(goal.skills) > _MAX_SKILLS:
        raise InputError(f"a goal may allow at most {_MAX_SKILLS} skills")
    settings = preset(normal_name(goal.preset) or "default")
    return settings.changed(timeout=goal.time_limit or None, anytime=goal.anytime)


def task_fields(text: str, cell: Workcell) -> dict[str, Any]:
    """A goal's fields for a task's name or file. The graph never opens a client's path."""
    if not registry.is_task_file(text):
        return {"task": text}
    given = registry.load_task_file(text, cell).conditions
    return {
        "conditions": [
            msg.Condition(region=c.region, color=c.color or "", ids=c.ids) for c in given
        ]
    }


def step_message(step: Step, cost: float = 0.0) -> Any:
    """A `sem_msgs/Step`."""
    return msg.Step(
        skill=step.skill,
        params=array("d", step.params),
        predicted_cost=float(step.predicted_cost),
        confidence=float(step.confidence),
        predicted=scene_message(step.predicted),
        cost=float(cost),
    )


def step_from(message: Any) -> Step:
    """A step; one written by hand need not say what it predicts."""
    predicted = scene_state(message.predicted) if message.predicted.blocks else _UNKNOWN
    params = np.array(message.params)
    return Step(message.skill, params, predicted, message.predicted_cost, message.confidence)


def plan_message(plan: Plan) -> Any:
    """A `sem_msgs/Plan`."""
    steps = [step_message(step) for step in plan.steps]
    return msg.Plan(
        start=scene_message(plan.start), steps=steps, predicted_cost=plan.predicted_cost
    )


def plan_from(message: Any, plan_time_s: float = 0.0, expansions: int = 0) -> Plan:
    """A plan, whose start may be left out."""
    if len(message.steps) > MAX_STEPS:
        raise InputError(f"the plan has {len(message.steps)} steps, but the limit is {MAX_STEPS}")
    start = scene_state(message.start) if message.start.blocks else _UNKNOWN
    return Plan(start, tuple(map(step_from, message.steps)), plan_time_s, expansions)


def progress_fields(episode: Episode, plan: Plan, index: int) -> dict[str, Any]:
    """`SolveTask` feedback. Without their scenes, the steps fit on a screen."""

    def brief(step: Step, cost: float = 0.0) -> Any:
        message = step_message(step, cost)
        message.predicted = msg.Scene()
        return message

    ahead = f"step {index + 1} of {len(plan.steps)}: "
    return {
        "plan": msg.Plan(steps=list(map(brief, plan.steps)), predicted_cost=plan.predicted_cost),
        "running_step": index,
        "executed": [brief(done.step, done.cost) for done in episode.steps],
        "replans": episode.replans,
        "summary": ahead + plan.steps[index].skill if plan.steps[index:] else "checking the goal",
    }


def fill_result(result: Any, episode: Episode, cell: Workcell) -> None:
    """Put an episode, all but its error, into a `SolveTask` result."""
    result.steps = [step_message(done.step, done.cost) for done in episode.steps]
    result.final = scene_message(episode.final)
    result.cost, result.predicted_cost = episode.cost, episode.predicted_cost
    result.plan_time_s, result.expansions = episode.plan_time_s, episode.expansions
    result.replans = episode.replans
    result.regions = [
        msg.Region(name=name, min=point(box.low), max=point(box.high))
        for name, box in cell.regions.items()
    ]


def episode_from(result: Any) -> Episode:
    """The episode in a `SolveTask` result."""
    return Episode(
        error_from_code(result.error_code, result.error_msg) if result.error_code else None,
        [Executed(step_from(step), step.cost) for step in result.steps],
        scene_state(result.final) if result.final.blocks else None,
        result.predicted_cost,
        result.plan_time_s,
        result.expansions,
        result.replans,
    )


def regions_from(result: Any) -> dict[str, dict[str, list[float]]]:
    """The regions in a `SolveTask` result, as plain data."""
    return {r.name: {"min": _xyz(r.min), "max": _xyz(r.max)} for r in result.regions}


def prediction_request(queries: Sequence[Query], digest: str) -> Any:
    """Queries about the same blocks, as one `PredictEffects` request."""
    return PredictEffects.Request(
        models=digest,
        colors=queries[0].states.colors,
        skills=[query.skill for query in queries],
        counts=array("I", [len(query.params) for query in queries]),
        positions=_flat([query.states.positions for query in queries]),
        params=_flat([query.params for query in queries]),
    )


def queries_from(request: Any, manifest: Manifest) -> list[Query]:
    """Check a `PredictEffects` request against the models, and unpack it."""
    count, rows = len(request.colors), sum(request.counts)
    positions, params = (np.frombuffer(a, np.float32) for a in (request.positions, request.params))
    if not 1 <= count <= MAX_BLOCKS or rows * count > MAX_PREDICTED_BLOCKS:
        limits = (
            f"1 to {MAX_BLOCKS} colors, and at most {MAX_PREDICTED_BLOCKS} blocks over all rows"
        )
        raise InputError(f"a request takes {limits}")
    specs = [manifest.entry(skill).parameters for skill in request.skills]
    sizes = [n * len(spec) for n, spec in zip(request.counts, specs, strict=False)]
    wanted = (len(request.counts), rows * count * 3, sum(sizes))
    if (len(specs), len(positions), len(params)) != wanted or 0 in request.counts:
        raise InputError(f"with counts above 0, skills, positions and params need lengths {wanted}")
    if not (np.isfinite(positions).all() and np.isfinite(params).all()):
        raise InputError("positions and params must be finite")
    blocks = State(tuple(range(count)), tuple(request.colors), positions.reshape(rows, count, 3))
    queries, row, first = [], 0, 0
    for skill, spec, n in zip(request.skills, specs, request.counts, strict=True):
        own = params[first : first + n * len(spec)].reshape(n, len(spec))
        chosen = own[:, [parameter.kind == "block" for parameter in spec]]
        if ((chosen < 0) | (chosen >= count) | (chosen % 1 != 0)).any():
            raise InputError(f"{skill}: a block index must be a whole number below {count}")
        queries.append(Query(skill, blocks.at(blocks.positions[row : row + n]), own))
        row, first = row + n, first + own.size
    return queries


def fill_response(response: Any, predictions: Sequence[Prediction]) -> None:
    """Put predictions into a `PredictEffects` response."""
    response.positions = _flat([p.positions for p in predictions])
    response.costs = _flat([p.costs for p in predictions])
    response.zones = _flat([p.zones for p in predictions if p.zones is not None])


def predictions_from(response: Any, queries: Sequence[Query]) -> list[Prediction]:
    """One prediction per query."""
    costs = np.frombuffer(response.costs, np.float32)
    positions = np.frombuffer(response.positions, np.float32).reshape(len(costs), -1, 3)
    zones = np.frombuffer(response.zones, np.float32).reshape(-1, positions.shape[1], len(ZONES))
    ends = np.cumsum([len(query.params) for query in queries]).tolist()
    parts = map(slice, [0, *ends], ends)
    return [Prediction(positions[p], costs[p], zones[p] if len(zones) else None) for p in parts]


def _flat(parts: Sequence[Array]) -> "array[float]":
    return array("f", b"".join(np.asarray(part, np.float32).tobytes() for part in parts))


def _xyz(vector: Any) -> list[float]:
    return [vector.x, vector.y, vector.z]

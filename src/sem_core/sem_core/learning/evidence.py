"""What an execution says about its skill."""

from collections import defaultdict
from collections.abc import Hashable, Sequence

import numpy as np

from sem_core.errors import SemError
from sem_core.execution.record import Execution
from sem_core.extensions.catalog import Catalog
from sem_core.models.examples import Transition
from sem_core.skill import BaseSkill, ObjectParameter
from sem_core.state import Array, ObjectState
from sem_core.world import World

# Of a parameter's range, as a feature's default tolerance is of its own.
_PARAMETER_SHARE = 0.02
_COST_SHARE = 0.25


def as_transition(execution: Execution) -> Transition | None:
    """Return what can be learned from an execution, or None if it is no evidence.

    A failure is evidence even if some objects were not seen afterwards; they are taken to be as
    they were. A success is not, since its effect is unknown.
    """
    start, final, failed = execution.start, execution.final, bool(execution.failure)
    seen = dict(zip(_objects(final), final.values, strict=True)) if final else {}
    if execution.interrupted or not (failed or seen.keys() >= set(_objects(start))):
        return None
    end = start.values.copy()
    for row, key in zip(end, _objects(start), strict=True):
        row[:] = seen.get(key, row)
    atoms = start.atoms
    if start.layout.is_graph:
        if not (final and (linked := final.restricted_to(start.ids))):
            return None
        end, atoms = linked.values, linked.atoms
    return Transition(
        execution.skill,
        start,
        execution.params,
        end,
        execution.cost,
        execution.source,
        failed=failed,
        execution_id=execution.id,
        end_atoms=atoms,
        end_posture=(final or start).posture,
    )


def outranked(transitions: Sequence[Transition], world: World) -> set[Transition]:
    """Return those simulated transitions of one skill that the robot has contradicted.

    They have the start and the parameters of one of the robot's, to within the tolerances, and
    none of them ended as it did. So where the simulator allows for chance, one draw of the
    robot's does not overturn it.
    """
    if len({t.source == "robot" for t in transitions}) < 2:
        return set()
    try:
        (skill,) = Catalog.of(world).load_skills([transitions[0].skill])
    except SemError:
        # A skill that cannot be loaded is not trained either.
        return set()
    alike: dict[Hashable, list[Transition]] = defaultdict(list)
    for t in transitions:
        alike[_discrete_case(t, skill)].append(t)
    return {t for group in alike.values() for t in _outranked_among(group, skill)}


def _discrete_case(t: Transition, skill: BaseSkill) -> Hashable:
    """What must be just the same, in whichever order the objects were seen."""
    discrete = [f.kind == "discrete" and not f.hidden for f in t.start.layout.features]
    values = map(tuple, np.rint(t.start.values[:, np.array(discrete, bool)]).tolist())
    chosen = tuple(
        t.start.ids[int(value)] if isinstance(parameter, ObjectParameter) else round(value)
        for parameter, value in zip(skill.parameters, t.params, strict=False)
        if parameter.discrete
    )
    return frozenset(zip(_objects(t.start), values, strict=True)), chosen, tuple(t.start.relations)


def _outranked_among(group: Sequence[Transition], skill: BaseSkill) -> set[Transition]:
    real = np.array([t.source == "robot" for t in group])
    if real.all() or not real.any():
        return set()
    layout = group[0].start.layout
    seen = np.array([not feature.hidden for feature in layout.features], bool)
    orders = [np.argsort(list(map(str, t.start.ids))) for t in group]
    starts = np.array([t.start.values[order] for t, order in zip(group, orders, strict=True)])
    ends = np.array([t.end[order] for t, order in zip(group, orders, strict=True)])
    params = np.array([t.params for t in group])
    costs = np.array([t.cost for t in group])
    failed = np.array([t.failed for t in group])
    linked = np.array([hash(frozenset(t.final.relations)) for t in group])
    slack = [
        np.inf if p.discrete else (p.high - p.low) * _PARAMETER_SHARE for p in skill.parameters
    ]

    def close(values: Array, to: Array) -> Array:
        within = np.abs(layout.difference(values, to)) <= layout.tolerances
        return np.asarray(within[..., seen].all(axis=(1, 2)))

    contradicted = np.zeros(len(group), bool)
    for i in np.flatnonzero(real):
        same = np.flatnonzero(~real & (np.abs(params - params[i]) <= slack).all(axis=1))
        same = same[close(starts[same], starts[i])]
        as_dear = np.abs(costs[same] - costs[i]) <= _COST_SHARE * costs[i]
        agree = (failed[same] == failed[i]) & close(ends[same], ends[i]) & (as_dear | failed[i])
        contradicted[same] |= not (agree & (linked[same] == linked[i])).any()
    return {group[i] for i in np.flatnonzero(contradicted).tolist()}


def _objects(state: ObjectState) -> list[tuple[str | int, int]]:
    return list(zip(state.ids, state.kinds, strict=True))

"""What an execution says about its skill."""

from sem_core.execution.record import Execution
from sem_core.models.examples import Transition
from sem_core.state import ObjectState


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
    skill, params = execution.skill, execution.params
    return Transition(skill, start, params, end, execution.cost, execution.source, failed=failed)


def _objects(state: ObjectState) -> list[tuple[str | int, int]]:
    return list(zip(state.ids, state.kinds, strict=True))

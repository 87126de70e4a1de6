"""Compares what a step did with what it was predicted to do."""

import numpy as np

from sem_core.models.experience import Observation, move_codes, move_names
from sem_core.search.plan import Step
from sem_core.state import Array, ObjectState
from sem_core.world import World

# A discrete feature that is off by one is off by just this much.
_WRONG_BY_TOLERANCES = 2.0


def mispredicted(world: World, before: ObjectState, step: Step, after: ObjectState) -> Array:
    """(K,) booleans: the objects that the step was to change, and that ended otherwise.

    An object that was to get another fact is judged by that alone: it may tumble on its way.
    """
    moves = move_codes(world, before, step.predicted)
    off = world.layout.distance(after.values, step.predicted.values) >= _WRONG_BY_TOLERANCES
    was, wanted, is_now = (world.facts(state) for state in (before, step.predicted, after))
    return np.asarray((moves >= 0) & np.where(was != wanted, is_now != wanted, off))


def observation(
    world: World, before: ObjectState, step: Step, after: ObjectState, failed: Array, offset: Array
) -> Observation:
    """`failed` marks the objects that let the plan down; the prediction included `offset`."""
    names, moves = move_names(world), move_codes(world, before, step.predicted)
    errors = world.layout.difference(after.values, step.predicted.values) + offset
    # An object that never left says nothing of where it would have arrived.
    arrived = world.layout.changed(after.values, before.values)
    by_move = {}
    for move in np.unique(moves[moves >= 0]):
        own = errors[(moves == move) & arrived]
        by_move[names[move]] = np.median(own, axis=0).round(5).tolist() if len(own) else []
    wrong = sorted({names[move] for move in moves[failed]})
    return Observation(step.skill, step.params.tolist(), step.confidence, wrong, by_move)

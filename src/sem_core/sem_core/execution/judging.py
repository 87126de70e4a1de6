"""Compares what a step did with what it was predicted to do."""

import numpy as np

from sem_core.models.experience import Observation, move_codes, move_names
from sem_core.search.plan import Step
from sem_core.state import Array, ObjectState
from sem_core.world import World

# A discrete feature that is off by one is off by just this much.
WRONG_BY_TOLERANCES = 2.0


def differences(
    world: World, before: ObjectState, predicted: ObjectState, after: ObjectState
) -> tuple[Array, Array]:
    """(..., K) booleans for the objects that ended otherwise: those to change, and those to stay.

    An object that was to get another fact is judged by that alone: it may tumble on its way. So is
    a bystander, in a world that has facts.
    """
    moves = move_codes(world, before, predicted) >= 0
    off = after.distance(predicted) >= WRONG_BY_TOLERANCES
    was, wanted, is_now = (world.facts(state) for state in (before, predicted, after))
    bystanders = is_now != wanted if world.fact_names else off
    return moves & np.where(was != wanted, is_now != wanted, off), ~moves & bystanders


def observation(
    world: World, before: ObjectState, step: Step, after: ObjectState, failed: Array, offset: Array
) -> Observation:
    """`failed` marks the objects that let the plan down; the prediction included `offset`."""
    names, moves = move_names(world), move_codes(world, before, step.predicted)
    errors = before.layout.difference(after.values, step.predicted.values)
    # A state may have further columns than all of the world's states have.
    errors = errors[:, : offset.shape[1]] + offset
    # An object that never left says nothing of where it would have arrived.
    arrived = after.changed(before)
    by_move = {}
    for move in np.unique(moves[moves >= 0]):
        own = errors[(moves == move) & arrived]
        by_move[names[move]] = np.median(own, axis=0).round(5).tolist() if len(own) else []
    wrong = sorted({names[move] for move in moves[failed]})
    said = step.skill, step.params.tolist(), step.confidence
    return Observation(*said, wrong, by_move, step.miss_chance)

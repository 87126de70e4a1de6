"""What experience does to a scripted model's predictions."""

import numpy as np
import pytest

from sem_core import Query
from sem_core.models.experience import BannedStep, CorrectedModel, Experience, Observation

MOVE = "left to right"


def predict(wire, state, params, skill="slide", **experience):
    model = CorrectedModel(wire.model, wire, wire.skills(), Experience(**experience))
    return model.predict([Query(skill, state.repeated(len(params)), np.array(params, float))])[0]


def test_a_ban_covers_similar_parameters_for_that_object_in_that_state(wire):
    banned = [BannedStep("slide", wire.at(3, 3), np.array([0, 3.0]))]
    costs = predict(wire, wire.at(3, 3), [(0, 3.2), (0, -3), (1, 3)], banned_steps=banned).costs
    assert np.isinf(costs).tolist() == [True, False, False]
    assert np.isfinite(predict(wire, wire.at(3, 8), [(0, 3)], banned_steps=banned).costs).all()


@pytest.mark.parametrize("refused", [False, True])
def test_three_failures_ban_a_skill_in_that_state_but_three_refusals_do_not(wire, refused):
    banned = [BannedStep("tip", wire.at(3), np.array([a]), refused) for a in (0.1, 0.3, 0.5)]
    costs = predict(wire, wire.at(3), [(0.9,)], "tip", banned_steps=banned).costs
    assert np.isfinite(costs).tolist() == [refused]


def test_a_move_that_keeps_failing_is_distrusted_and_other_moves_are_not(wire):
    failures = [Observation("slide", [0, 3.0], 0.99, [MOVE], {MOVE: []})] * 3
    trust = predict(wire, wire.at(3), [(0, 3), (0, 1)], observations=failures).trust
    assert trust[0] < 0.5
    assert trust[1] == 1


def test_a_steady_error_is_added_to_the_prediction(wire):
    short = [Observation("slide", [0, 3.0], 0.99, [], {MOVE: [-0.5]})] * 4
    values = predict(wire, wire.at(3), [(0, 3), (0, 1)], observations=short).values
    assert values.ravel().tolist() == [5.5, 4]


def test_a_move_that_keeps_being_refused_is_trusted_less_while_its_object_lies_there(wire):
    banned = [
        BannedStep("slide", wire.at(3, x), np.array([0, 3.0]), True, wire.at(6, x)) for x in (0, 9)
    ]
    same, other_end, other_bead = predict(
        wire, wire.at(3, 4), [(0, 3), (0, -2), (1, 3)], banned_steps=banned
    ).trust
    assert same < other_end == other_bead == 1
    assert predict(wire, wire.at(2, 4), [(0, 4)], banned_steps=banned).trust == 1

"""Each part of the default search, alone."""

import numpy as np
import pytest

from sem_core import Plan, Settings, Step
from sem_core.search.assembly import choose_heuristic
from sem_core.search.batching import BatchSchedule
from sem_core.search.expansion import Edges, Expander
from sem_core.search.incumbent import Incumbent
from sem_core.search.novelty import Novelty
from sem_core.search.open_list import OpenList
from sem_core.search.pruning import DuplicateDetection, SiblingMerging
from sem_core.search.refinement import refine
from sem_core.search.stopping import StoppingRule
from sem_core.search.survey import survey_skills
from sem_core.search.tree import Tree
from sem_core.search.tuning import TUNING

RNG = np.random.default_rng


def expander_at(wire, *xs, skills=1, **settings):
    start, chosen = wire.at(*xs), wire.skills()[:skills]
    surveys = survey_skills(wire, chosen, wire.model, TUNING)
    heuristic = choose_heuristic(wire, wire.task, start, surveys, Settings(**settings), TUNING)
    tree = Tree(start, heuristic.marks(start.repeated(1))[0], chosen)
    return Expander(tree, wire.model, heuristic, 0, TUNING)


def slides(expander, *params, parent=0):
    return expander.successors([Edges(0, np.full(len(params), parent), np.array(params, float))])


def estimates(expander):
    root = expander.tree.nodes[:1]
    return expander.heuristic.estimates(expander.states(np.array([0])), root.marks)[0]


def test_each_queue_gives_its_own_best_and_an_expanded_entry_comes_up_again():
    open_list, f = OpenList(2), np.array([[[1.0, 9]], [[2, 8]], [[9, 1]]])
    open_list.push(np.array([10, 11, 12]), f, f, np.inf)
    assert open_list.nodes[open_list.best(1)].tolist() == [10, 12]
    open_list.postpone(np.array([0]), 1.5)
    assert open_list.nodes[open_list.best(1, slice(1))].tolist() == [11]
    assert open_list.nodes[open_list.best(2, slice(1))].tolist() == [10, 11]


def test_an_entry_that_cannot_beat_the_bound_in_any_queue_is_dropped():
    open_list, f = OpenList(2), np.array([[[1.0, 9], [7, 7]], [[4, 4], [np.inf, np.inf]]])
    open_list.push(np.array([10, 11]), f, f, 6)
    assert (open_list.nodes.tolist(), open_list.skills.tolist()) == ([10, 11], [0, 0])
    open_list.prune(3)
    assert open_list.nodes.tolist() == [10]
    assert not len(open_list.best(5, slice(1, 2)))


def test_batches_widen_once_there_is_a_plan_and_narrow_for_a_dive():
    batches = BatchSchedule(1.0, TUNING)
    assert batches.width(0, False) <= batches.width(2000, False) < batches.width(2000, True)
    assert batches.width(10**9, True) == TUNING.widest_batch
    batches.note_dive(2000)
    assert batches.width(2000, True) == batches.width(0, False)
    assert [batches.is_diving(work) for work in (2001, 2000 + TUNING.dive_work)] == [True, False]


def test_a_long_plan_or_a_dive_gets_more_effort_and_only_anytime_goes_on():
    rule = StoppingRule(Settings(effort=100), 1.0, TUNING)
    assert [rule.is_due(work, 3, False) for work in (99, 100)] == [False, True]
    assert [rule.is_due(work, 8, False) for work in (399, 400)] == [False, True]
    assert rule.is_due(500, 100, False)
    assert not rule.is_due(500, 3, True)
    assert not rule.goes_on(100)
    rule = StoppingRule(Settings(effort=100, anytime=True), 1.0, TUNING)
    assert rule.goes_on(1000)
    assert [rule.is_due(work, 3, False) for work in (1499, 1500)] == [False, True]


def test_the_fact_heuristic_pays_for_each_object_or_once_for_a_bulk_move(wire):
    assert estimates(expander_at(wire, 4, 4, 4, 4, 9))[0] == pytest.approx(4, rel=0.1)
    with_tip = estimates(expander_at(wire, 4, 4, 4, 4, 9, skills=2))
    assert with_tip[0] == pytest.approx(2.5)
    # One queue stays with the plan that does without the bulk move.
    assert with_tip.max() == pytest.approx(4, rel=0.1)


def test_without_facts_unmet_objects_are_counted_and_epsilon_is_the_weight(wire):
    wire.fact_names = ()
    assert estimates(expander_at(wire, 1, 2, 9))[0] == pytest.approx(2, rel=0.1)
    assert len(set(expander_at(wire, 1).heuristic.weights)) > 1
    for informed in (True, False):
        heuristic = expander_at(wire, 1, epsilon=7, zone_heuristic=informed).heuristic
        assert set(heuristic.weights) == {7}


def test_siblings_with_the_same_new_facts_are_merged_into_the_cheapest(wire):
    expander = expander_at(wire, 4, 4)
    new = slides(expander, (0, 3), (0, 2), (1, 3), (0, -1), (0, -2))
    assert SiblingMerging(expander.tree, RNG(0))(new).tolist() == [False, True, True, True, True]


def test_a_state_that_was_reached_as_cheaply_is_a_duplicate(wire):
    expander = expander_at(wire, 4)
    keep = DuplicateDetection(expander.tree.start, RNG(0))
    assert keep(slides(expander, (0, 2.01), (0, 2), (0, 0), (0, 3))).tolist() == [0, 1, 0, 1]
    assert not keep(slides(expander, (0, 3))).any()


def test_the_first_state_of_its_kind_is_the_most_novel(wire):
    expander = expander_at(wire, 1, 1)
    new = slides(expander, (0, 1), (0, 2), (1, 3))
    assert Novelty(expander.tree.start, False, RNG(0)).staleness(new).tolist() == [0, 1, 0]


def test_refinement_finds_cheaper_parameters_that_still_reach_the_goal(wire):
    expander = expander_at(wire, 4)
    (goal,) = expander.tree.add(slides(expander, (0, 4)))
    (step,) = expander.tree.steps(refine(expander, wire.task, RNG(0), TUNING, goal))
    assert 1 <= step.params[1] < 2


def test_only_a_valid_plan_is_announced_and_an_earlier_one_is_fallen_back_on(wire):
    start, heard = wire.at(0), []
    plans = [Plan(start, (Step(name, np.zeros(1), start, 1),)) for name in ("worst", "good", "bad")]
    incumbent = Incumbent(lambda _, step: "no" * (step.skill == "bad"), heard.append)
    for plan, cost in zip(plans, (3, 2, 1), strict=True):
        incumbent.offer(plan, cost)
    assert (incumbent.bound, incumbent.validate(), incumbent.bound) == (1, False, np.inf)
    assert (heard, [step.skill for step in incumbent.banned]) == ([], ["bad"])
    incumbent.fall_back(5)
    assert heard == [incumbent.plan] == [plans[1]]

"""The whole search, on a scripted model."""

from dataclasses import replace

import numpy as np
import pytest

from sem_core import NoPlanError, check_world
from sem_core.execution.trials import EpisodeJob, Setup
from sem_core.search.settings import Settings


@pytest.mark.parametrize("facts", [("left", "right"), ()])
@pytest.mark.parametrize(("xs", "skills"), [((4, 9), ["slide"]), ((0, 1, 4), ["tip"])])
def test_the_cheapest_kind_of_plan_is_found(wire, facts, xs, skills):
    wire.fact_names = facts
    assert [step.skill for step in wire.planner(2).plan(wire.at(*xs), wire.task).steps] == skills


def test_a_skill_that_is_refused_is_planned_around(wire):
    wire.refusal = lambda skill, state, params: "it would spill" if skill == "tip" else ""
    plan = wire.planner(2).plan(wire.at(3, 3, 3), wire.task)
    assert [step.skill for step in plan.steps] == ["slide"] * 3


def test_what_was_refused_for_a_preferred_goal_is_not_offered_again(wire):
    refused = []

    def refusal(skill, state, params):
        if skill == "tip" and (state["x"] == 3).all():
            refused.append(params[0])
        return "it would spill" if skill == "tip" else ""

    wire.refusal = refusal
    task, stricter = type(wire.task)(), type(wire.task)()
    stricter.forbidden = lambda states: np.ptp(states["x"], axis=1) > 0
    task.preferred = lambda start: stricter
    plan = wire.planner(2, max_expansions=600).plan(wire.at(3, 3, 3), task)
    assert [step.skill for step in plan.steps] == ["slide"] * 3
    (angle,) = wire.skills()[1].parameters
    assert np.diff(sorted(refused)).min() > 0.1 * (angle.high - angle.low)


@pytest.mark.parametrize("engine", ["guided", "astar"])
def test_refusals_of_some_parameters_leave_the_others(wire, engine):
    wire.refusal = lambda skill, state, params: "too short" if abs(params[1]) < 2 else ""
    for seed in range(5):
        plan = wire.planner(engine=engine).plan(wire.at(4.9), wire.task, seed)
        assert min(abs(step.params[1]) for step in plan.steps) >= 2


def test_an_anytime_search_announces_and_returns_only_valid_plans(wire):
    # The cheapest plans, which the search ends up with, are the ones that are refused.
    wire.refusal = lambda skill, state, params: "too short" if abs(params[1]) < 2 else ""
    planner, heard = wire.planner(anytime=True, effort=0, max_expansions=400), []
    for seed in range(5):
        plan = planner.plan(wire.at(4.5), wire.task, seed, on_plan=heard.append)
        assert plan.steps == heard[-1].steps
    assert min(abs(step.params[1]) for plan in heard for step in plan.steps) >= 2


def test_a_validator_that_refuses_everything_is_quoted(wire):
    wire.refusal = lambda *_: "the wire is hot"
    with pytest.raises(NoPlanError, match="refused: the wire is hot"):
        wire.planner(max_expansions=300).plan(wire.at(4), wire.task)


@pytest.mark.parametrize("engine", ["guided", "astar"])
def test_the_memory_limit_is_named(wire, engine):
    planner = wire.planner(engine=engine, epsilon=1, max_memory=0.1)
    with pytest.raises(NoPlanError, match=r"the memory limit of 0\.1 MB"):
        planner.plan(wire.at(*[0] * 10), wire.task)


def test_a_full_tree_is_begun_afresh_and_its_plan_is_kept(wire):
    planner = wire.planner(anytime=True, max_expansions=500)
    planner.tuning = replace(planner.tuning, tree_objects=300)
    search = planner.search(wire.at(3, 3), wire.task)
    assert (len(search.plan.steps), search.budget.expansions >= 500) == (2, True)
    assert search.expander.tree.size < 1000


def test_the_simulator_plans_with_no_models(wire):
    setup = Setup(wire, None, settings=Settings(timeout=600), plan_with_simulator=True)
    episode, _ = EpisodeJob(setup, wire.task, 0).run()
    assert episode.success
    assert episode.cost == pytest.approx(episode.predicted_cost)


def test_the_checker_names_a_skill_that_applies_in_no_training_state(wire, monkeypatch):
    assert check_world(wire) == []
    only_at_the_start = lambda self, states, params: np.asarray(states["x"][:, 0] == 0)  # noqa: E731
    monkeypatch.setattr(type(wire.skills()[1]), "precondition", only_at_the_start)
    (problem,) = check_world(wire)
    assert "tip" in problem
    assert "training_state" in problem

"""Calibration, doubt that is carried along a plan, and parameters found through the model."""

from dataclasses import replace

import numpy as np
import pytest

from sem_core import EffectModel, Planner, Settings
from sem_core.models.calibration import Calibration, fit_calibration
from sem_core.models.simulated import SimulatedModel
from sem_core.search.plan import Step
from sem_core.search.regions import find_regions


def test_a_curve_finds_the_true_rates_of_an_overconfident_model():
    rng = np.random.default_rng(0)
    said = rng.choice([0.7, 0.97, 0.9999], 6000)
    true = np.select([said < 0.8, said < 0.99], [0.4, 0.75], 0.93)
    curve = fit_calibration(said, rng.random(6000) < true, np.ones(6000))
    assert curve.ceiling * curve.foreseen(said) == pytest.approx(true, abs=0.03)


def test_a_plan_reports_the_calibrated_confidence(wire):
    planner = wire.planner()
    planner.model = type(wire.model)()
    planner.model.calibrations = {"slide": Calibration(ceiling=0.9)}
    assert planner.plan(wire.at(3), wire.task).confidence == pytest.approx(0.9, abs=0.001)


def test_a_step_that_names_what_has_tumbled_is_less_sure(wire):
    class Tumbling(type(wire.model)):
        def one(self, query):
            found = super().one(query)
            facts = np.eye(2)[wire.facts(query.states.with_values(found.values))]
            right = np.full(facts.shape[:2], 0.5 if query.skill == "tip" else 1.0)
            return replace(found, facts=facts, right=right)

    planner, start = Planner(wire, wire.skills(), Tumbling()), wire.at(3, 3)
    calls = [("tip", [0.5]), ("slide", [0, -1]), ("slide", [0, -1])]
    steps = [Step(skill, np.array(params, float), start, 0, 0) for skill, params in calls]
    plan = planner.recheck(start, wire.task, steps)
    assert [step.confidence for step in plan.steps] == pytest.approx([1, 0.5, 1])


def test_goal_regions_are_found_unless_they_move_with_another_object(unseen):
    discs, blocks = unseen.Discs(), unseen.Blocks([5])
    regions = find_regions(discs.tasks()[0], discs.start(None, 0))
    middles = np.array([(region.low + region.high) / 2 for region in regions])
    assert middles == pytest.approx(unseen.Spots.places, abs=0.005)
    start = blocks.start(None, 0)
    assert (blocks.tasks()[0].unmet(start.repeated(1))[0] & (start["base"] >= 0)).any()
    assert all(start["base"][r.k] < 0 for r in find_regions(blocks.tasks()[0], start))


def test_blind_parameters_are_optimised_within_their_range_and_precondition(unseen):
    world = unseen.Discs()
    (skill,) = world.skills()
    skill.precondition = lambda states, params: np.abs(params[:, 1]) < 0.35

    class Exact(EffectModel):
        def predict(self, queries):
            return SimulatedModel(world).predict(queries)

    planner = Planner(world, [skill], Exact(), Settings(timeout=600))
    starts = [world.start(None, seed) for seed in range(3)]
    steps = [step for start in starts for step in planner.plan(start, world.tasks()[0]).steps]
    assert len(steps) <= 1.3 * sum(map(world.moves_needed, starts))
    assert (np.abs([step.params[1:] for step in steps]).max(axis=0) <= [0.35, 0.4]).all()

"""Pricing, retrying and giving up in a stochastic world, over a scripted model of it."""

import numpy as np
import pytest

from sem_core import EffectModel, Planner, Prediction, Settings, SkillError, check_world
from sem_core.arena import SimulatedArena
from sem_core.chance import is_stochastic
from sem_core.errors import NoPlanError
from sem_core.execution.loop import GoalRun
from sem_core.execution.strategy import LocalStrategy
from sem_core.models.experience import BannedStep, Experience


class ParcelModel(EffectModel):
    def __init__(self, world, tosses=0.7):
        self.world, self.tosses = world, tosses

    def predict(self, queries):
        return [self.one(query) for query in queries]

    def one(self, query):
        chosen = np.arange(len(query.params)), query.params[:, 0].astype(int), 0
        hit, missed = query.states.values.copy(), query.states.values.copy()
        at, miss = hit[chosen], self.world.places.index(self.world.miss)
        hit[chosen] = at * (at != 2) if query.skill == "lift" else np.where(at == 0, 1, at)
        missed[chosen] = np.where(at == 0, miss, at)
        chance = np.where((at == 0) & (query.skill == "toss"), self.tosses, 1.0)
        cost = {"toss": 1.0, "carry": 3.0, "lift": self.world.lift_cost}[query.skill]
        costs = np.full(len(at), cost)
        return Prediction(
            hit, costs, chance=chance, other=Prediction(missed, costs, chance=1 - chance)
        )


def planner(world, **model):
    settings = Settings(timeout=600, max_expansions=1500)
    return Planner(world, world.skills(), ParcelModel(world, **model), settings)


def run(world, arena, **model):
    task = world.tasks()[0]
    return GoalRun(world, task, arena, LocalStrategy(planner(world, **model))).run()


class Stubborn(SimulatedArena):
    """Whatever is done to the first parcel fails, so many times."""

    def __init__(self, world, failures):
        super().__init__(world, world.start(None, 0))
        self.failures = failures

    def execute(self, skill, params, state):
        if params[0] == 0 and self.failures:
            self.failures -= 1
            raise SkillError("it slipped")
        return super().execute(skill, params, state)


ALL = ("toss", "carry", "lift")


@pytest.mark.parametrize(
    ("world", "chosen"),
    [
        (["shelf"], "toss"),
        (["broken"], "carry"),
        (["floor", ALL, 1], "toss"),
        (["floor", ALL, 8], "carry"),
    ],
)
def test_a_risk_is_taken_only_if_recovering_from_it_is_cheap_enough(unseen, world, chosen):
    world, announced = unseen.Parcels(*world), []
    plan = planner(world).plan(world.start(None, 0), world.tasks()[0], on_plan=announced.append)
    assert [step.skill for step in plan.steps] == [chosen] * 6
    assert plan.steps[0].miss_chance == pytest.approx(0.3 * (chosen == "toss"))
    assert plan.steps[0].confidence == pytest.approx(1 - plan.steps[0].miss_chance)
    assert {step.skill for step in announced[-1].steps} == {chosen}


def test_a_fatal_risk_is_taken_when_there_is_no_other_way(unseen):
    world = unseen.Parcels("broken", ["toss"])
    plan = planner(world).plan(world.start(None, 0), world.tasks()[0])
    assert plan.confidence == pytest.approx(0.7**6)


def test_a_plan_may_count_on_the_less_likely_outcome(unseen):
    world = unseen.Parcels("floor", ["toss", "lift"])
    start, task = world.start(None, 0), world.tasks()[0]
    assert len(planner(world, tosses=0.3).plan(start, task).steps) == 6


def test_ordinary_misses_are_retried_with_no_new_search_and_repeat_under_a_seed(unseen):
    world = unseen.Parcels(names=["toss"])
    episodes = [run(world, world.arena(None, seed)) for seed in (0, 1, 2, 3, 4, 5, 0)]
    assert all(episode.success and not episode.replans for episode in episodes)
    costs = [episode.cost for episode in episodes]
    assert costs[0] == costs[-1]
    assert len(set(costs)) > 1


def test_a_sure_step_that_fails_once_is_tried_again_with_no_detour(unseen):
    world = unseen.Parcels(names=["carry", "lift"])
    episode = run(world, Stubborn(world, 1))
    assert episode.success
    assert [done.step.skill for done in episode.steps] == ["carry"] * 7


@pytest.mark.parametrize(("skill", "tries"), [("carry", 3), ("toss", 6)])
def test_a_step_is_given_up_by_name_once_its_failures_contradict_the_model(unseen, skill, tries):
    world = unseen.Parcels(names=[skill])
    episode = run(world, Stubborn(world, 1000))
    assert f"{skill}(p0) was given up after {tries} failures in a row" in str(episode.error)
    assert sum(bool(done.failure) for done in episode.steps) == tries


def test_other_steps_do_not_lift_a_ban(unseen):
    world = unseen.Parcels(names=["carry"])
    start = world.start(None, 0)
    banned = Experience(banned_steps=[BannedStep("carry", start, np.zeros(1))])
    with pytest.raises(NoPlanError, match="p0"):
        planner(world).plan(start, world.tasks()[0], experience=banned)


def test_only_a_fourth_argument_that_is_a_generator_makes_a_world_stochastic(unseen):
    class Chatty(unseen.Discs):
        def simulate(self, skill, state, params, verbose=False):
            return super().simulate(skill, state, params)

    assert [is_stochastic(w) for w in (unseen.Parcels(), unseen.Discs(), Chatty())] == [
        True,
        False,
        False,
    ]
    assert check_world(unseen.Parcels()) == []

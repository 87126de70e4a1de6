"""A world of beads on a wire, whose effect model is a script."""

import importlib
from pathlib import Path

import numpy as np
import pytest

from sem_core import (
    BaseSkill,
    BaseTask,
    EffectModel,
    Feature,
    ObjectParameter,
    ObjectType,
    Outcome,
    Parameter,
    Planner,
    PlanValidator,
    Prediction,
    Query,
    Settings,
    World,
)


class Slide(BaseSkill):
    """Moves one bead by up to 4, for 1 plus a tenth of the distance."""

    name, branching = "slide", 12

    def parameter_space(self):
        return [ObjectParameter("bead"), Parameter("by", -4, 4)]

    def sample(self, states, rng):
        count = len(states.values)
        return np.column_stack(
            [rng.integers(len(states.ids), size=count), rng.uniform(-4, 4, count)]
        )


class Tip(BaseSkill):
    """Sends every bead to the right end, for 2.5."""

    name = "tip"

    def parameter_space(self):
        return [Parameter("angle", 0, 1)]

    def sample(self, states, rng):
        return rng.random((len(states.values), 1))


class Script(EffectModel):
    def predict(self, queries):
        return [self.one(query) for query in queries]

    def one(self, query):
        values, rows = query.states.values.astype(float), np.arange(len(query.params))
        if query.skill == "tip":
            return Prediction(np.full_like(values, 10), np.full(len(rows), 2.5))
        values[rows, query.params[:, 0].astype(int), 0] += query.params[:, 1]
        return Prediction(values.clip(0, 10), 1 + 0.1 * np.abs(query.params[:, 1]))


class Right(BaseTask):
    name = "right"

    def satisfied(self, states):
        return ~self.unmet(states).any(axis=1)

    def unmet(self, states):
        return states["x"] < 5

    def wanted_facts(self, state):
        return np.tile([False, True], (len(state.ids), 1))

    def needs_more_than_facts(self, state):
        return np.zeros(len(state.ids), bool)


class Scripted(PlanValidator):
    def refusal(self, skill, state, params):
        return self.world.refusal(skill.name, state, params)

    def is_needed(self, skills, start):
        return self.world.refusal is not None


class Wire(World):
    name, types, planner_extensions = (
        "wire",
        [ObjectType("bead", [Feature("x", 0, 10)])],
        [Scripted],
    )
    fact_names, task, model, refusal = ("left", "right"), Right(), Script(), None

    def skills(self):
        return [Slide(), Tip()]

    def tasks(self):
        return [self.task]

    def start(self, task, seed):
        return self.at(0, 3)

    def training_state(self, rng):
        return self.at(*rng.uniform(0, 10, 3))

    def facts(self, states):
        return (states["x"] >= 5).astype(int) if self.fact_names else super().facts(states)

    def simulate(self, skill, state, params):
        found = self.model.one(Query(skill.name, state.repeated(1), params[None]))
        return Outcome(state.with_values(found.values[0]), float(found.costs[0]))

    def at(self, *xs):
        return self.state([{"name": f"bead{k}", "type": "bead", "x": x} for k, x in enumerate(xs)])

    def planner(self, skills=1, **settings):
        return Planner(self, self.skills()[:skills], self.model, Settings(timeout=600, **settings))


@pytest.fixture
def wire():
    return Wire()


def sibling(name):
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(Path(__file__).parent)
        return importlib.import_module(name)


@pytest.fixture(scope="session")
def unseen():
    return sibling("unseen")


@pytest.fixture(scope="session")
def lamps():
    world = sibling("lamps").Lamps()
    world.name = world.family = "lamps"
    return world

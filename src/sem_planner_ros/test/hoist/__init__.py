"""A crate on a hoist: a world that uses public names alone."""

import numpy as np

from sem_core import (
    BaseSkill,
    BaseTask,
    BatchSimulator,
    Feature,
    ObjectType,
    Outcome,
    Parameter,
    PlanValidator,
    World,
)


class Lift(BaseSkill):
    name, branching = "lift", 12

    def parameter_space(self):
        return [Parameter("by", 0, 4, feature="z", relative=True)]

    def sample(self, states, rng):
        return rng.uniform(0, 4, (len(states.values), 1))


class Up(BaseTask):
    name = "up"

    def satisfied(self, states):
        return states["z"][:, 0] > 6.5


class Rope(PlanValidator):
    def refusal(self, skill, state, params):
        return "the crate would swing" if params[0] > 3 else ""


class AllAtOnce(BatchSimulator):
    def simulate(self, trials):
        self.world.batches.append(len(trials))
        ends = np.array([t.state["z"][0] for t in trials]) + [t.params[0] for t in trials]
        return [Outcome(self.world.at(z), 1.0) for z in ends]


class Hoist(World):
    types = [ObjectType("crate", [Feature("z", 0, 14)])]
    planner_extensions = [Rope, AllAtOnce]

    def __init__(self):
        self.batches = []

    def skills(self):
        return [Lift()]

    def tasks(self):
        return [Up()]

    def start(self, task, seed):
        return self.at(0)

    def training_state(self, rng):
        return self.at(rng.uniform(0, 10))

    def simulate(self, skill, state, params):
        return Outcome(self.at(state["z"][0] + params[0]), 1.0)

    def at(self, z):
        return self.state([{"name": "crate", "type": "crate", "z": z}])

"""What reaches a Gymnasium environment."""

import gymnasium
import numpy as np
import pytest

from sem_core import Feature, GymSkill, GymWorld, ObjectType, SkillError
from sem_core.chance import simulate
from sem_core.outcome import Trial

ACTIONS = [[1e-7], [0.1], [1 / 3], [2.5]]


class Line(gymnasium.Env):
    def __init__(self, dtype):
        self.action_space, self.heard = gymnasium.spaces.Box(-1, 1, (1,), dtype), []

    def reset(self, seed=None, options=None):
        super().reset(seed=seed)
        return 0.0, {}

    def step(self, action):
        self.heard.append(action.tolist())
        return self.np_random.random(), 0, False, False, {}


class Script(GymSkill):
    name = "script"

    def parameter_space(self):
        return []

    def policy(self, now, params):
        action = np.zeros(1)
        for action[:] in ACTIONS:
            yield action
        raise SkillError("it ran out")


class LineWorld(GymWorld):
    types = [ObjectType("dot", [Feature("x")])]

    def __init__(self, dtype, env_id):
        self.env, self.env_id = Line(dtype), env_id

    def make(self):
        return self.env

    def read(self, env, observation, info):
        return self.state([{"name": "dot", "type": "dot", "x": observation}])

    def write(self, env, state, rng):
        return state["x"][0], {}

    def skills(self):
        return [Script()]


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_actions_are_neither_rounded_nor_clipped_and_a_failure_has_its_cost(dtype):
    world, wanted = LineWorld(dtype, dtype.__name__), np.array(ACTIONS, dtype).tolist()
    arena = world.arena(None, 0)
    with pytest.raises(SkillError) as caught:
        arena.execute("script", np.empty(0), arena.observe())
    assert caught.value.cost == pytest.approx(4 * world.step_cost)
    assert world.env.heard == arena.details()["replay"]["actions"] == wanted
    world.simulate(Script(), arena.observe(), np.empty(0))
    assert world.env.heard[4:] == wanted


@pytest.mark.parametrize("stochastic", [False, True])
def test_only_a_stochastic_environment_gets_each_trials_seed(stochastic):
    world = LineWorld(np.float32, f"line-{stochastic}")
    world.stochastic, start = stochastic, world.start(None, 0)
    trials = [Trial(Script(), np.empty(0), start, seed=seed) for seed in (1, 1, 2)]
    assert len({simulate(world, trial).state["x"][0] for trial in trials}) == 1 + stochastic

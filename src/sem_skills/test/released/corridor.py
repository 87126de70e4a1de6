from pathlib import Path

import numpy as np

from sem_core import BaseSkill, BaseTask, Feature, ObjectType, Outcome, Parameter, World

X = Feature("x", 0, 10, tolerance=0.3)
ROBOT, LEVER, GATE = range(3)


class Drive(BaseSkill):
    name, branching = "drive", 12

    def parameter_space(self):
        return [Parameter("to", 0, 10, feature="x")]

    def sample(self, states, rng):
        return rng.uniform(0, 10, (len(states.values), 1))


class Pull(BaseSkill):
    name = "pull"

    def parameter_space(self):
        return [Parameter("force", 0, 1)]

    def sample(self, states, rng):
        return rng.uniform(0, 1, (len(states.values), 1))


class Leave(BaseTask):
    name = "leave"

    def satisfied(self, states):
        return states["x"][:, ROBOT] > 9


class Corridor(World):
    types = [
        ObjectType("robot", [X], unique=True),
        ObjectType("lever", [X], unique=True),
        ObjectType("gate", [X, Feature("open", 0, 1, "discrete")], unique=True),
    ]
    learning_config = Path("learn.yaml")

    def skills(self):
        return [Drive(), Pull()]

    def tasks(self):
        return [Leave()]

    def start(self, task, seed):
        rng = np.random.default_rng(seed)
        return self.at(rng.uniform(4, 5), rng.uniform(0, 2), rng.uniform(6, 8), False)

    def training_state(self, rng):
        """Wider than the starts: skills must be learned from wherever a plan may lead."""
        lever, gate = rng.uniform(0, 2), rng.uniform(6, 8)
        return self.at(rng.uniform(0, gate - 0.5), lever, gate, rng.random() < 0.4)

    def simulate(self, skill, state, params):
        robot, lever, gate = state["x"]
        is_open, cost = state["open"][GATE], 0.5
        if skill.name == "drive":
            end = params[0] if is_open or robot > gate else min(params[0], gate - 0.5)
            robot, cost = end, cost + 0.1 * abs(end - robot)
        elif abs(robot - lever) < 1 and params[0] > 0.4:
            is_open = not is_open
        return Outcome(self.at(robot, lever, gate, is_open), cost)

    def picture(self, state):
        image = np.full((40, 410, 3), 240, np.uint8)
        gate = (0, 160, 0) if state["open"][GATE] else (200, 0, 0)
        for x, color in zip(state["x"], [(0, 0, 200), (90, 90, 90), gate]):
            image[:, int(40 * x) : int(40 * x) + 10] = color
        return image

    def at(self, robot, lever, gate, is_open):
        return self.state(
            [
                {"name": "robot", "type": "robot", "x": robot},
                {"name": "lever", "type": "lever", "x": lever},
                {"name": "gate", "type": "gate", "x": gate, "open": is_open},
            ]
        )

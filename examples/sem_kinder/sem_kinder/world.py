"""StickButton2D with 1, 3, 5 or 10 buttons, which share their models."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sem_core import (
    Array,
    BaseSkill,
    BaseTask,
    Feature,
    ObjectState,
    ObjectType,
)
from sem_kinder import driving
from sem_kinder.driving import LONGEST_ARM, RADIUS, ROOM, STICK_LENGTH, STICK_WIDTH, UP
from sem_kinder.environments import KinderWorld
from sem_kinder.skills import DriveTo, GraspStick, PointAt

_PLACE = [Feature("x", 0, ROOM[0], tolerance=0.06), Feature("y", 0, ROOM[1], tolerance=0.06)]
_HEADING = Feature("heading", -np.pi, np.pi, "angle", 0.3)
# The observation has the robot's 9 numbers, the stick's 10, then each button's 9.
_VACUUM, _ARM, _STICK, _BUTTONS, _GREEN = 6, 4, 9, 19, 5
_HELD_AT = LONGEST_ARM + 0.013


class PressAll(BaseTask):
    """Every button is pressed."""

    name = "press_all"

    def unmet(self, states: ObjectState) -> Array:
        """The buttons that are not."""
        is_button = np.isin(np.arange(len(states.ids)), states.of_type("button"))
        return np.asarray(is_button & (states["pressed"] == 0))

    def satisfied(self, states: ObjectState) -> Array:
        """The environment's own test."""
        return np.asarray(~self.unmet(states).any(axis=1))


class StickButton(KinderWorld):
    """The robot is an object: skills leave it anywhere, and holding the stick."""

    buttons: int
    family, picture_size = "stick-button", (490, 350)
    types = [
        ObjectType("robot", [*_PLACE, _HEADING, Feature("holding", 0, 1, "discrete")], unique=True),
        ObjectType("stick", _PLACE, unique=True),
        ObjectType("button", [*_PLACE, Feature("pressed", 0, 1, "discrete")]),
    ]
    models = Path(__file__).parent / "models"
    learning_config = Path(__file__).parent / "learn.yaml"

    def __init__(self) -> None:
        self.env_id = f"kinder/StickButton2D-b{self.buttons}-v0"

    def skills(self) -> Sequence[BaseSkill]:
        """Our own; KinDER's authors' controllers are others."""
        return [DriveTo(), GraspStick(), PointAt()]

    def tasks(self) -> Sequence[BaseTask]:
        """The environment's one task."""
        return [PressAll()]

    def read(self, env: Any, observation: Array, info: dict[str, Any]) -> ObjectState:
        """From the observation alone."""
        robot, stick = observation[:3], observation[_STICK : _STICK + 2]
        touching = abs(stick[0] + STICK_WIDTH / 2 - robot[0]) < 0.06
        buttons = observation[_BUTTONS:].reshape(-1, 9)
        holding = observation[_VACUUM] > 0.5 and touching
        return self._state(robot, holding, stick, buttons[:, :2], buttons[:, _GREEN] > 0.5)

    def write(
        self, env: Any, state: ObjectState, rng: np.random.Generator
    ) -> tuple[Any, dict[str, Any]]:
        """Through the environment's own `set_state`."""
        vector = env.get_state().copy()
        holding, places = state["holding"][0], np.column_stack([state["x"], state["y"]])
        vector[:3] = *places[0], state["heading"][0]
        vector[[_ARM, _VACUUM]] = LONGEST_ARM if holding else RADIUS, holding
        vector[_STICK : _STICK + 2] = places[1]
        buttons, pressed = vector[_BUTTONS:].reshape(-1, 9), state["pressed"][2:]
        buttons[:, :2] = places[2:]
        buttons[:, _GREEN - 1], buttons[:, _GREEN] = 0.9 * (1 - pressed), 0.9 * pressed
        env.set_state(vector)
        return vector, {}

    def training_state(self, rng: np.random.Generator) -> ObjectState:
        """The robot anywhere, with or without the stick, and some buttons pressed."""
        holding, (low, high) = rng.random() < 0.4, driving.floor()
        buttons = rng.uniform(0.05, np.subtract(ROOM, 0.05), (self.buttons, 2))
        pressed = rng.random(self.buttons) < 0.25
        if holding:
            robot = rng.uniform(low, [high[0], ROOM[1] - STICK_LENGTH - _HELD_AT - 0.005])
            stick = robot + [rng.uniform(-0.02, 0.02) - STICK_WIDTH / 2, _HELD_AT]
            return self._state([*robot, UP], True, stick, buttons, pressed)
        stick = rng.uniform([0.001, 0.625], [ROOM[0] - STICK_WIDTH - 0.001, 1.125])
        # An episode begins clear of the walls and at any heading; skills end facing the table.
        fresh = rng.random() < 0.4
        while True:
            robot = rng.uniform(low + 0.2 * fresh, high - 0.2 * fresh)
            if abs(robot[0] - stick[0] - STICK_WIDTH / 2) > 0.145 or robot[1] < stick[1] - 0.12:
                heading = rng.uniform(-np.pi, np.pi) if fresh else UP
                return self._state([*robot, heading], False, stick, buttons, pressed)

    def _state(
        self, robot: Any, holding: Any, stick: Any, buttons: Any, pressed: Any
    ) -> ObjectState:
        x, y, heading = robot
        objects = [
            {
                "name": "robot",
                "type": "robot",
                "x": x,
                "y": y,
                "heading": heading,
                "holding": holding,
            },
            {"name": "stick", "type": "stick", "x": stick[0], "y": stick[1]},
        ]
        for i, (x, y) in enumerate(buttons):
            objects.append(
                {"name": f"button{i}", "type": "button", "x": x, "y": y, "pressed": pressed[i]}
            )
        return self.state(objects)


class OneButton(StickButton):
    """`stick-button-1`."""

    buttons = 1


class ThreeButtons(StickButton):
    """`stick-button-3`."""

    buttons = 3


class FiveButtons(StickButton):
    """`stick-button-5`."""

    buttons = 5


class TenButtons(StickButton):
    """`stick-button-10`."""

    buttons = 10

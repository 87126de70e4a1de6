"""A robot that drives between rooms and toggles lamps. A step that runs twice undoes itself."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from sem_core import (
    Arena,
    Array,
    BaseSkill,
    BaseTask,
    Feature,
    ObjectParameter,
    ObjectState,
    ObjectType,
    Outcome,
    Parameter,
    World,
)

if TYPE_CHECKING:
    from rclpy.node import Node

ROOMS = ("hall", "lab", "store")
LAMPS = tuple(f"{room}_lamp" for room in ROOMS)
ENTRY_POINTS = "[sem.worlds]\nlamps = sem_bench.faults.lamps:Lamps\n"
_AT = Feature("at", choices=ROOMS)


class Drive(BaseSkill):
    """Go to a room. The hyphen in its name cannot be in the name of its action."""

    name, timeout = "drive-to", 60.0

    def parameter_space(self) -> Sequence[Parameter]:
        """The room."""
        return [Parameter("room", choices=ROOMS, feature="at")]


class Toggle(BaseSkill):
    """Switch a lamp over."""

    name, timeout = "toggle", 60.0

    def parameter_space(self) -> Sequence[Parameter]:
        """The lamp."""
        return [ObjectParameter("lamp")]

    def precondition(self, states: ObjectState, params: Array) -> Array:
        """It is a lamp in the robot's room."""
        rooms, chosen = states["at"], params[:, 0].astype(int)
        return np.asarray((chosen > 0) & (rooms[np.arange(len(chosen)), chosen] == rooms[:, 0]))


class Lamps(World):
    """The robot is the first object."""

    types = [
        ObjectType("robot", [_AT], unique=True),
        ObjectType("lamp", [_AT, Feature("lit", 0, 1, "discrete")]),
    ]

    def skills(self) -> Sequence[BaseSkill]:
        """Both."""
        return [Drive(), Toggle()]

    def start(self, task: BaseTask, seed: int) -> ObjectState:
        """Any room, and any lamps lit."""
        rng = np.random.default_rng(seed)
        lamps = [
            {"name": name, "type": "lamp", "at": room, "lit": int(rng.integers(2))}
            for name, room in zip(LAMPS, ROOMS, strict=True)
        ]
        return self.state([{"name": "robot", "type": "robot", "at": rng.choice(ROOMS)}, *lamps])

    def simulate(self, skill: BaseSkill, state: ObjectState, params: Array) -> Outcome:
        """What the scripted robot does too."""
        after = state.with_values(state.values.copy())
        if isinstance(skill, Drive):
            after["at"][0] = params[0]
        else:
            after["lit"][int(params[0])] = 1 - state["lit"][int(params[0])]
        return Outcome(after, 1.0)

    def robot(self, node: "Node") -> Arena:
        """The scripted robot's actions."""
        from sem_bench.faults.binding import LampRobot

        return LampRobot(self, node)

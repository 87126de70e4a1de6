"""All that the planner is told of the warehouse. It has no simulator, and learns from a log."""

from importlib import import_module
from pathlib import Path
from typing import Any

import sem_core as sem

X, Y = (sem.Feature(axis, 0, 50, constant=True) for axis in "xy")


class Skill(sem.BaseSkill):
    """A skill that takes one object of some type, or nothing."""

    timeout = 120

    def __init__(self, name: str, **parameter: str) -> None:
        self.name, self._parameter = name, parameter

    def parameter_space(self) -> list[sem.Parameter]:
        """The object, if it takes one."""
        return [sem.ObjectParameter(name, type=kind) for name, kind in self._parameter.items()]


class Warehouse(sem.World):
    """Nothing here says what a corridor, a door or a charger is for, or what the robot holds."""

    types = [
        sem.ObjectType(
            "robot",
            [sem.Feature("at", refers_to="waypoint"), sem.Feature("battery", 0, 100)],
            unique=True,
        ),
        sem.ObjectType("waypoint", [X, Y, sem.Feature("charger", 0, 1, "discrete", constant=True)]),
        sem.ObjectType("door", [sem.Feature("open", 0, 1, "discrete")]),
        sem.ObjectType("tote", [sem.Feature("at", refers_to=["waypoint", "robot"])]),
    ]
    relations = [
        sem.Relation("corridor", ["waypoint", "waypoint"]),
        sem.Relation("between", ["door", "waypoint", "waypoint"]),
    ]
    models = Path(__file__).parent / "models"

    def skills(self) -> list[Skill]:
        """Each with what it takes."""
        return [
            Skill("move", to="waypoint"),
            Skill("load", tote="tote"),
            Skill("unload", tote="tote"),
            Skill("charge"),
            Skill("open_door", door="door"),
        ]

    def robot(self, node: Any) -> Any:
        """The real robot. Only this needs ROS."""
        return import_module("sem_warehouse.robot").WarehouseRobot(self, node)

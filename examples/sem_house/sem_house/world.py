"""The house of pyrobosim's ROSCon 2024 workshop: its objects, its skills and its simulator."""

from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
from pyrobosim.core import WorldYamlLoader
from pyrobosim.core.types import set_parent
from pyrobosim.planning.actions import TaskAction
from pyrobosim.utils.general import get_data_folder
from pyrobosim.utils.logging import get_global_logger

import sem_core as sem

DOORS = ["fridge", "pantry", "bin", "dumpster"]
PLACES = [*DOORS, "table", "desk"]
AT = sem.Feature("at", choices=[*PLACES, "robot", "elsewhere"])
X, Y = sem.Feature("x", -4, 4, constant=True), sem.Feature("y", -3, 3, constant=True)


class Action(sem.BaseSkill):
    """One of pyrobosim's actions, on one of some places or else on an item."""

    branching, timeout = 24, 120

    def __init__(self, name: str, places: list[str]) -> None:
        self.name, self._place = name, places and sem.Parameter("to", choices=places, feature="at")

    def parameter_space(self) -> list[sem.Parameter]:
        """The place or the item."""
        return [self._place or sem.ObjectParameter("item")]

    def precondition(self, states: sem.ObjectState, params: sem.Array) -> sem.Array:
        """Only `navigate` acts at a distance. The robot is object 0."""
        at, which = states["at"], params[:, 0].astype(int)
        if self._place:
            return np.asarray((at[:, 0] == which) != (self.name == "navigate"))
        beside = at[range(len(at)), which] == at[:, 0]
        return np.asarray(beside & np.isin(which, states.of_type("item")))


class House(sem.World):
    """Nothing here says what a door does, or how much the robot can hold."""

    types = [
        sem.ObjectType("robot", [AT], unique=True),
        sem.ObjectType("place", [X, Y, sem.Feature("open", 0, 1, "discrete")]),
        sem.ObjectType("item", [AT]),
    ]
    models, learning_config = Path(__file__).parent / "models", Path(__file__).parent / "learn.yaml"

    def skills(self) -> list[Action]:
        """Each with the places that it takes."""
        places = {"navigate": PLACES, "pick": [], "place": PLACES, "open": DOORS, "close": DOORS}
        return [Action(*entry) for entry in places.items()]

    def robot(self, node: Any) -> Any:
        """The real robot. Only this needs ROS."""
        return import_module("sem_house.robot").HouseRobot(self, node)

    def start(self, task: sem.BaseTask, seed: int) -> sem.ObjectState:
        """Everything anywhere, one item perhaps in the hand, and each door open or shut."""
        rng, house = np.random.default_rng(seed), load_house()
        at = {item.name: str(rng.choice(PLACES)) for item in house.objects}
        at["robot"] = str(rng.choice([*PLACES, "elsewhere"]))
        at |= {rng.choice(house.objects).name: "robot"} if rng.random() < 0.4 else {}
        shut = [name for name in DOORS if rng.random() < 0.5]
        return self.seen(at, {p.name: (p.pose, p.name not in shut) for p in house.locations})

    def simulate(self, skill: Action, state: sem.ObjectState, params: sem.Array) -> sem.Outcome:
        """Set pyrobosim to the state, and run the action. It costs 1, plus the metres gained."""
        house, robot, (me, *others) = load_house(), load_house().robots[0], state.objects()
        spots = {place.name: place.children[0] for place in house.locations} | {"robot": robot}
        robot.set_pose(before := spots.get(me["at"], spots["table"]).nav_poses[0])
        for one in others:
            entity = house.get_entity_by_name(one["name"])
            set_parent(entity, spots[one["at"]]) if "at" in one else entity.set_open(one["open"])
        robot.manipulated_object = next((o for o in house.objects if o.parent is robot), None)
        name = (skill.parameters[0].choices or state.ids)[int(params[0])]
        end = robot.execute_action(TaskAction(skill.name, object=name, target_location=name), 1e6)
        at = {o.name: o.parent.name for o in house.objects} | {"robot": robot.location.name}
        final = self.seen(at, {p.name: (p.pose, p.is_open) for p in house.locations})
        cost = 1 + robot.get_pose().get_linear_distance(before)
        return sem.Outcome(final, cost, "" if end.is_success() else end.message)

    def picture(self, state: sem.ObjectState) -> Any:
        """A floor plan, for GIFs."""
        return import_module("sem_house.floor_plan").floor_plan(load_house(), state)

    def seen(self, at: dict[str, str], places: dict[str, Any]) -> sem.ObjectState:
        """The state for what the robot and the items are at, and each place's position and door."""
        # pyrobosim names a surface after its place, as in `fridge_storage`.
        at = {name: surface.partition("_")[0] for name, surface in sorted(at.items())}
        at = {name: place if place in AT.choices else "elsewhere" for name, place in at.items()}
        objects: list[dict[str, Any]] = [{"name": "robot", "type": "robot", "at": at.pop("robot")}]
        for name, (p, door) in ((name, places[name]) for name in PLACES):
            objects.append({"name": name, "type": "place", "x": p.x, "y": p.y, "open": door})
        return self.state(objects + [{"name": name, "type": "item", "at": at[name]} for name in at])


@cache
def load_house() -> Any:
    """The house as pyrobosim ships it, with its lidar off and its log quiet."""
    house = WorldYamlLoader().from_file(get_data_folder() / "roscon_2024_workshop_world.yaml")
    house.robots[0].stop_sensor_threads()
    for logger in (house.logger, house.robots[0].logger, get_global_logger()):
        logger.setLevel("ERROR")
    return house

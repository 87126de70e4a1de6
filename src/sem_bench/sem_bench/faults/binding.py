"""The scripted robot's actions as skills, bound as a user would bind them."""

from sem_msgs.action import ExecuteSkill
from sem_msgs.srv import Episode

from sem_core import ObjectState, World
from sem_planner_ros.messages import messages_of
from sem_planner_ros.robot import ActionRobot
from sem_ros_util.node import ThreadedNode

ACTIONS = {"drive-to": "robot/drive", "toggle": "robot/toggle"}
LOOK = "robot/look"


class LampRobot(ActionRobot[World]):
    """Every setting is the default."""

    def __init__(self, world: World, node: ThreadedNode) -> None:
        super().__init__(world, node)
        for skill, action in ACTIONS.items():
            self.bind(skill, ExecuteSkill, action, lambda to: ExecuteSkill.Goal(arguments=[to]))
        self._look = self.service(Episode, LOOK)

    def observe(self) -> ObjectState:
        """What the robot reports, which may be out of date."""
        state = messages_of(self.world).state(self._look().scene)
        assert state
        return state

"""The executor's connections to the other nodes, which outlast any one goal."""

import uuid

from sem_msgs.action import ExecuteSkill, GoHome, PlanTask
from sem_msgs.msg import Caller, Progress
from sem_msgs.srv import DescribeModels

from sem_core import Catalog
from sem_core.errors import UnavailableError
from sem_core.models.bundle import Manifest
from sem_planner_ros.fitness import check_fit
from sem_planner_ros.graph_node import GraphNode
from sem_planner_ros.options import Options
from sem_planner_ros.skill_actions import skill_action
from sem_ros_util.calling import ActionCaller, ServiceCaller, checked
from sem_ros_util.clock import Check
from sem_ros_util.node import LATCHED


class ExecutorLinks:
    """Clients of the planner, the skills and the world, and the `plan_progress` topic."""

    def __init__(self, node: GraphNode[Options]) -> None:
        self.node, self.paused = node, False
        self.caller = Caller(owner=uuid.uuid4().hex, simulated=node.options.simulated)
        self.world = node.create_world_client()
        self.world.caller = self.caller
        self.planner = ActionCaller(node, PlanTask, "plan_task")
        self._describe = ServiceCaller(node, DescribeModels, "describe_models")
        self.home = ActionCaller(node, GoHome, "go_home")
        self.shown = Progress()
        self.storage_problem = ""
        self._progress = node.create_publisher(Progress, "plan_progress", LATCHED)
        self._skills: dict[str, ActionCaller] = {}
        self._find_skills()
        node.every(2.0, self._find_skills)

    def skill(self, name: str) -> ActionCaller:
        """Return the client of a skill's action."""
        if not self.node.clock.wait_for(lambda: name in self._skills, 5.0):
            raise UnavailableError(f"the skill {name} is not installed beside task_executor")
        return self._skills[name]

    def check_models(self, check: Check) -> None:
        """Raise `ModelError` if a real robot has no models, or none that may move it."""
        if not self.node.options.simulated:
            answer = checked(self._describe.call(DescribeModels.Request(), 2.0, 3, check))
            manifest = Manifest.model_validate_json(answer.manifest)
            check_fit(manifest, self.node.options, self.node.world)

    def show(self, progress: Progress) -> None:
        """Publish the plan that is being followed."""
        progress.stamp, self.shown = self.node.get_clock().now().to_msg(), progress
        self._progress.publish(progress)

    def _find_skills(self) -> None:
        for name in Catalog.of(self.node.world).skill_names():
            if name not in self._skills:
                self._skills[name] = ActionCaller(self.node, ExecuteSkill, skill_action(name))

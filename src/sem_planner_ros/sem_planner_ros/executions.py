"""The `executions` topic, which a bag records for `sem learn --from`."""

from array import array

from sem_msgs.action import ExecuteSkill
from sem_msgs.msg import Execution

from sem_core import Array, BaseSkill, ObjectState
from sem_core.skill import argument_texts
from sem_planner_ros.graph_node import GraphNode

TOPIC = "executions"


class ExecutionPublisher:
    """For a node that serves skills."""

    def __init__(self, node: GraphNode) -> None:
        self._node, self._publisher = node, node.create_publisher(Execution, TOPIC, 100)

    def publish(
        self,
        skill: BaseSkill,
        state: ObjectState,
        params: Array,
        result: "ExecuteSkill.Result",
        failure: str = "",
    ) -> None:
        """Publish a skill that has run from `state`, given its action's result."""
        node = self._node
        message = Execution(
            stamp=node.get_clock().now().to_msg(),
            world=node.world.family,
            simulated=node.options.simulated,
            skill=skill.name,
            params=array("d", params),
            arguments=list(argument_texts(skill, state, params)),
            start=result.start,
            final=result.final,
            cost=result.cost,
            failure=failure,
        )
        self._publisher.publish(message)

"""The base class of the graph's nodes."""

import pkgutil
from functools import cached_property
from typing import Generic, cast

from sem_core import InputError
from sem_core.defaults import DEFAULT_WORLD
from sem_planner_ros.extension import OptionsT, declared_names, extension_of, node_specs
from sem_planner_ros.messages import Messages, messages_of
from sem_planner_ros.world_client import WorldClient
from sem_ros_util.clock import Clock
from sem_ros_util.node import ReportingNode, run_node
from sem_ros_util.parameters import declared_options, override

__all__ = ["GraphNode", "run_node"]


class GraphNode(ReportingNode, Generic[OptionsT]):
    """An rclpy node that has the graph's options and world, and reports on `/diagnostics`.

    Override `problem` to say why the node is not ready.

    Args:
        name: The name of its `NodeSpec`.
        clock: What its deadlines go by; by default that of the twin or of `/clock`.
        **defaults: Values for options that no parameter sets.

    Attributes:
        options: The options that its `NodeSpec` lists; reading another is an error.
        world: The world that those options describe.
    """

    def __init__(self, name: str, clock: Clock | None = None, **defaults: object) -> None:
        super().__init__(name)
        world = str(override(self, "world") or defaults.get("world", DEFAULT_WORLD))
        self._extension = extension = extension_of(world)
        if not (spec := node_specs(extension).get(name)):
            raise InputError(f"the graph of the world {world} has no node {name}")
        schema = extension.options
        options = declared_options(self, schema, declared_names(spec), schema.live, defaults)
        vars(options)["namespace"] = self.get_namespace().strip("/")
        self.options = cast(OptionsT, options)
        if clock:
            self.clock = clock
        elif options.simulated:
            self.follow_twin_clock()
        elif self.get_parameter("use_sim_time").value:
            self.follow_sim_time()
            # The simulator may be our twin, which also says when the machine keeps it waiting.
            self.follow_twin_clock()
        self.world = options.chosen_world()

    @cached_property
    def messages(self) -> Messages:
        """Converts this world's states and goals to and from messages."""
        return messages_of(self.world)

    def create_world_client(self) -> WorldClient:
        """Create the subscriptions and clients through which the world is observed."""
        kind: type[WorldClient] = pkgutil.resolve_name(self._extension.client)
        return kind(self, self.messages)

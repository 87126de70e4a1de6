from pydantic import Field

from sem_planner_ros.extension import WORLD_SERVER, NodeSpec, Options, RosExtension


class HoistOptions(Options):
    ring_above: float = Field(default=100.0, description="The height at which the bell rings")


class HoistRos(RosExtension):
    options = HoistOptions
    nodes = [WORLD_SERVER, NodeSpec("bell", "hoist.bell", ["ring_above"])]

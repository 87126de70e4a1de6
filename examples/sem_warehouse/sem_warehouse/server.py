"""A stand-in for the warehouse's robot, which takes no time to do anything.

python -m sem_warehouse.server [--seed N] [--waypoints N] [--totes N]
"""

import argparse
import json
import random
from contextlib import suppress

import rclpy
from rclpy.action import ActionServer
from rclpy.action.server import ServerGoalHandle
from sem_msgs.action import ExecuteSkill
from std_srvs.srv import Trigger

from sem_ros_util.node import ThreadedNode, start_ros
from sem_warehouse.site import Moment, Site


class WarehouseServer(ThreadedNode):
    """Keeps the true state in `now`, and why each failed step failed in `failures`."""

    def __init__(self, site: Site, now: Moment) -> None:
        super().__init__("warehouse")
        self.site, self.now, self.failures = site, now, list[str]()
        self._server = ActionServer(self, ExecuteSkill, "warehouse/do", self._do)
        self.create_service(Trigger, "warehouse/scene", self._report)

    def _do(self, goal: ServerGoalHandle) -> ExecuteSkill.Result:
        self.now, seconds, failure = self.site.step(self.now, *goal.request.arguments)
        self.failures += [failure] * bool(failure)
        (goal.abort if failure else goal.succeed)()
        return ExecuteSkill.Result(cost=seconds, error_msg=failure)

    def _report(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        response.success, response.message = True, json.dumps(self.site.scene(self.now))
        return response


def main() -> None:
    """Serve until interrupted."""
    parser = argparse.ArgumentParser(description="the warehouse's robot as a ROS 2 node")
    for name, default in (("seed", 1), ("waypoints", 40), ("totes", 30)):
        parser.add_argument(f"--{name}", type=int, default=default)
    args = parser.parse_args()
    site = Site.drawn(args.seed, args.waypoints)
    start_ros([])
    with suppress(KeyboardInterrupt):
        WarehouseServer(site, site.moment(random.Random(args.seed), args.totes)).spin()
    rclpy.shutdown()


if __name__ == "__main__":
    main()

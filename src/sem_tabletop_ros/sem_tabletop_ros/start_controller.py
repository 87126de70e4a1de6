"""Run once by `real_world.launch.py`. A node that respawns must never activate a controller."""

import sys

from sem_msgs.action import Recover

from sem_core import SemError
from sem_planner_ros.client import connected
from sem_ros_util.calling import checked, wait_for

_START_S = 90.0


def main() -> None:
    """Have `skill_server`, in the namespace given, limit contact and activate the controller."""
    try:
        with connected(sys.argv[1]) as client:
            wait_for(client.start_controller.ready, _START_S)
            checked(client.start_controller.result(Recover.Goal(), _START_S))
    except SemError as error:
        sys.exit(f"error: {error}\nThe controller stays inactive until `sem recover` succeeds.")
    except KeyboardInterrupt:
        sys.exit(130)


if __name__ == "__main__":
    main()

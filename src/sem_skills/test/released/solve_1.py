"""Sends a goal to a running graph and prints its progress: python examples/solve.py [TASK]."""

import os
import sys
import time
from typing import Any

import rclpy
from rclpy.action import ActionClient
from sem_msgs.action import SolveTask

os.environ.setdefault("ROS_AUTOMATIC_DISCOVERY_RANGE", "LOCALHOST")
rclpy.init()
node = rclpy.create_node("my_client")
client = ActionClient(node, SolveTask, "solve_task")


def wait(future: Any, seconds: float) -> Any:
    """The future's result; gives up after this long."""
    deadline = time.monotonic() + seconds
    while not future.done():
        rclpy.spin_once(node, timeout_sec=0.1)
        if time.monotonic() > deadline:
            sys.exit("no answer from solve_task")
    return future.result()


def show(message: Any) -> None:
    """Print feedback."""
    print(message.feedback.phase, len(message.feedback.executed), "steps done")


if not client.wait_for_server(timeout_sec=30):
    sys.exit("solve_task is not running")
goal = SolveTask.Goal(task=sys.argv[1] if sys.argv[1:] else "B")
handle = wait(client.send_goal_async(goal, show), 10)
result = wait(handle.get_result_async(), 900).result
print(result.error_msg or f"done at cost {result.cost:.2f}")
sys.exit(1 if result.error_code else 0)

"""Sends a goal to a running graph and prints its progress: python examples/solve.py [TASK]."""

import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from typing import Any

import rclpy
from rclpy.action import ActionClient
from rclpy.action.client import ClientGoalHandle
from rclpy.signals import SignalHandlerOptions
from sem_msgs.action import SolveTask
from unique_identifier_msgs.msg import UUID

os.environ.setdefault("ROS_AUTOMATIC_DISCOVERY_RANGE", "LOCALHOST")
# A goal runs on when its client ends, so Ctrl-C must cancel it. rclpy's own handler would shut
# the connection down before a cancel could be sent.
rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
interrupted = threading.Event()
for number in (signal.SIGINT, signal.SIGTERM):
    signal.signal(number, lambda *_: interrupted.set())
node = rclpy.create_node("my_client")
client = ActionClient(node, SolveTask, "solve_task")


def wait(done: Callable[[], bool], seconds: float) -> bool:
    """Spin until `done` says so; False if that takes longer than this."""
    deadline = time.monotonic() + seconds
    while not (finished := done()) and time.monotonic() < deadline:
        rclpy.spin_once(node, timeout_sec=0.1)
    return finished


def show(message: Any) -> None:
    """Print feedback."""
    print(message.feedback.phase, len(message.feedback.executed), "steps done", flush=True)


def heard_by_the_server() -> bool:
    """DDS drops what is sent before the server has found this client, so ask it first."""
    no_such_goal = ClientGoalHandle(client, UUID(), None)
    return bool(client.server_is_ready() and wait(no_such_goal.get_result_async().done, 0.5))


if not wait(lambda: interrupted.is_set() or heard_by_the_server(), 30):
    sys.exit("solve_task is not running")
if interrupted.is_set():
    sys.exit(130)
sent = client.send_goal_async(SolveTask.Goal(task=sys.argv[1] if sys.argv[1:] else "B"), show)
if not wait(sent.done, 30):
    sys.exit("no answer from solve_task")
ended = sent.result().get_result_async()
wait(lambda: ended.done() or interrupted.is_set(), 900)
if not ended.done():
    sent.result().cancel_goal_async()
    if not wait(ended.done, 30):
        sys.exit("no answer from solve_task; the arm may still be moving")
result = ended.result().result
print(result.error_msg or f"done at cost {result.cost:.2f}")
sys.exit(130 if interrupted.is_set() else int(bool(result.error_code)))

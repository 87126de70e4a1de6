"""The command line's connection to a running graph."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from sem_msgs.action import GoHome, PlanTask, Recover, SolveTask
from sem_msgs.srv import GetRecording, HoldTwin, ResetTwin
from std_srvs.srv import Trigger

from sem_core import ObjectState, World, load_world
from sem_core.defaults import DEFAULT_WORLD
from sem_core.errors import UnavailableError
from sem_core.files import documents
from sem_planner_ros.messages import ClientMessages
from sem_planner_ros.options import Options
from sem_ros_util.calling import ActionCaller, ServiceCaller, checked, wait_for
from sem_ros_util.clock import Check, Clock
from sem_ros_util.node import ThreadedNode, start_ros

# Feedback proves the server alive; this only bounds a server that is alive and stuck.
GOAL_S = 4 * 3600.0
_START_S = 180.0


class Client:
    """Callers for the graph's actions and services."""

    def __init__(self, node: ThreadedNode, world: World) -> None:
        self.node, self.messages = node, ClientMessages(world)
        self.solve = ActionCaller(node, SolveTask, "solve_task")
        self.plan = ActionCaller(node, PlanTask, "plan_task")
        self.home = ActionCaller(node, GoHome, "go_home")
        self.recover = ActionCaller(node, Recover, "recover")
        self.start_controller = ActionCaller(node, Recover, "_start_controller")
        self.holds = {name: ServiceCaller(node, Trigger, name) for name in ("pause", "resume")}
        self.recording = ServiceCaller(node, GetRecording, "twin/recording")
        self._hold = ServiceCaller(node, HoldTwin, "twin/_hold")
        self._reset = ServiceCaller(node, ResetTwin, "twin/reset")
        self._forget = ServiceCaller(node, Trigger, "world_state/reset")
        self.statuses: dict[str, Any] = {}
        node.create_subscription(DiagnosticArray, "/diagnostics", self._on_diagnostics, 20)

    def await_ready(self, names: list[str], check: Check = lambda: None) -> None:
        """Wait until each of these nodes reports that it is ready."""

        def unready() -> list[str]:
            said = {n: self.statuses[n].message if n in self.statuses else "silent" for n in names}
            return [f"{name}: {message}" for name, message in said.items() if message != "ready"]

        self.statuses.clear()
        if not wait_for(lambda: not unready(), _START_S, check):
            raise UnavailableError(f"the graph did not come up; {'; '.join(unready())}")

    def new_scene(self, scene: ObjectState | None, seed: int, faults: str = "") -> None:
        """Have the twin begin a new episode."""
        request = ResetTwin.Request(scene=self.messages.scene(scene), seed=seed, faults=faults)
        checked(self._reset.call(request))
        self._forget.call(Trigger.Request())

    def hold_twin(self, trajectory: int, share: float) -> None:
        """Have the twin stand still at this `share` of a coming `trajectory`, counted from 0."""
        request = HoldTwin.Request(what=HoldTwin.Request.HOLD, trajectory=trajectory, share=share)
        checked(self._hold.call(request))

    def twin_is_held(self) -> bool:
        """Whether that moment has come."""
        return bool(self._hold.call(HoldTwin.Request(what=HoldTwin.Request.ASK), 2.0, 5).held)

    def release_twin(self) -> None:
        """Let it go on."""
        self._hold.call(HoldTwin.Request(what=HoldTwin.Request.RELEASE), 2.0, 5)

    def _on_diagnostics(self, message: Any) -> None:
        self.statuses.update({status.name.rsplit("/", 1)[-1]: status for status in message.status})


@contextmanager
def connected(
    namespace: str = "", clock: Clock | None = None, world: World | None = None
) -> Iterator[Client]:
    """A client whose node spins in the background."""
    assumed = world or load_world(DEFAULT_WORLD)
    with spinning(namespace, clock) as node:
        yield node.call_and_wait(lambda: Client(node, assumed))


@contextmanager
def spinning(namespace: str = "", clock: Clock | None = None) -> Iterator[ThreadedNode]:
    """A node of the command line's own. Without a `clock`, it follows the twin's if one runs."""
    space = documents.validate({"namespace": namespace}, Options, "--namespace").namespace
    start_ros(["sem", "--ros-args", "--disable-external-lib-logs"])
    node = ThreadedNode(f"sem_client_{os.getpid()}", namespace=space)
    if clock:
        node.clock = clock
    else:
        node.follow_twin_clock()
    spinner = threading.Thread(target=node.spin, daemon=True)
    spinner.start()
    try:
        yield node
    finally:
        node.stopping.set()
        spinner.join(10)
        node.destroy_node()
        rclpy.shutdown()

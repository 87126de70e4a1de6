"""What all our nodes share: diagnostics, and one thread that spins.

rclpy's multi-threaded executor starves timers and its clients race across threads. So long work
runs on plain threads, which hand every ROS call but `publish` to the spinning one.
"""

import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from queue import SimpleQueue
from typing import Any, TypeVar

import rclpy
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from rclpy.action import ActionClient, ActionServer
from rclpy.clock import Clock as RosClock
from rclpy.clock import ClockType
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.signals import SignalHandlerOptions
from std_msgs.msg import Float64

from sem_core import InputError, SemError
from sem_ros_util import PARENT_VARIABLE
from sem_ros_util.clock import TWIN_CLOCK_TOPIC, Clock, SimulatorClock, TwinClock

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
_WIND_DOWN_S = 6.0
Made = TypeVar("Made")


class ThreadedNode(Node):  # type: ignore[misc]
    """A node that other threads can hand work to."""

    def __init__(self, name: str, **settings: Any) -> None:
        super().__init__(name, **settings)
        self.clock = Clock()
        """What deadlines and watchdogs go by. Replace it before anything is made with the node."""
        self._robot_clock: Clock | None = None
        self.stopping = threading.Event()
        self.at_work = threading.Event()
        """Set while any goal runs."""
        self._goals_running = 0
        self._handed: SimpleQueue[Callable[[], object]] = SimpleQueue()
        self._wake = self.create_guard_condition(self._run_handed)
        self._over = threading.Event()
        self._threads: list[threading.Thread] = []
        self._periodic_tasks: list[Callable[[], object]] = []
        self._steady = RosClock(clock_type=ClockType.STEADY_TIME)

    @property
    def robot_clock(self) -> Clock:
        """What a skill's cost and timeout go by. It differs from `clock` in a fast simulator."""
        return self._robot_clock or self.clock

    def follow_sim_time(self) -> None:
        """Let costs and deadlines go by `/clock`, which the node follows with `use_sim_time`."""

        def read() -> float | None:
            # A node that is to end cannot wait for a paused simulator.
            return None if self.stopping.is_set() else self.sim_time()

        self.clock, self._robot_clock = SimulatorClock(read, False), SimulatorClock(read, True)

    def sim_time(self) -> float | None:
        """The seconds that were last heard on `/clock`, or None if nothing publishes that."""
        seconds = self.get_clock().now().nanoseconds / 1e9
        return seconds if seconds and self.count_publishers("/clock") else None

    def follow_twin_clock(self) -> None:
        """Let deadlines go by the twin's time, whenever a twin runs in this namespace."""
        self.clock = clock = TwinClock(self.clock)
        self.create_subscription(Float64, TWIN_CLOCK_TOPIC, lambda m: clock.pulse(m.data), 1)

    def every(self, seconds: float, function: Callable[[], object]) -> Any:
        """A timer that keeps running when simulated time stands still."""
        return self.create_timer(seconds, function, clock=self._steady)

    def add_periodic_task(self, function: Callable[[], object]) -> None:
        """On one shared timer: each wake-up costs the executor milliseconds."""
        if not self._periodic_tasks:
            self.every(0.5, lambda: [task() for task in self._periodic_tasks])
        self._periodic_tasks.append(function)

    def run_in_background(self, work: Callable[[threading.Event], None]) -> None:
        """Run `work` on a thread until its event is set, which is once the goals have ended."""
        self._threads.append(threading.Thread(target=work, args=[self._over], daemon=True))
        self._threads[-1].start()

    def count_goals(self, change: int) -> None:
        """Note, on the spinning thread, that a goal has begun or ended."""
        self._goals_running += change
        (self.at_work.set if self._goals_running else self.at_work.clear)()

    def call_soon(self, function: Callable[[], object]) -> None:
        """Run `function` on the spinning thread."""
        self._handed.put(function)
        self._wake.trigger()

    def call_and_wait(self, make: Callable[[], Made]) -> Made:
        """What `make` returns on the spinning thread, where ROS entities must be created."""
        made: Future[Made] = Future()

        def run() -> None:
            try:
                made.set_result(make())
            except Exception as error:
                made.set_exception(error)

        self.call_soon(run)
        return made.result(timeout=60)

    def spin(self) -> None:
        """Serve until `stopping` is set and the goals, which see that too, have ended."""
        executor = SingleThreadedExecutor(context=self.context)
        executor.add_node(self)

        def turn(seconds: float) -> None:
            executor.spin_once(seconds)
            # rmw_fastrtps clears, unseen, a trigger that comes just as its wait ends.
            self._run_handed()

        while not self.stopping.is_set():
            turn(0.1)
        deadline = self.clock.now() + _WIND_DOWN_S
        while self._goals_running and self.clock.now() < deadline:
            turn(0.05)
        self._over.set()
        # The last results are still on their way out.
        deadline = time.monotonic() + 0.1
        while time.monotonic() < deadline:
            turn(0.02)
        for thread in self._threads:
            thread.join(1.0)
        executor.remove_node(self)

    def destroy_node(self) -> None:
        """Also withdraw the action servers and clients, which rclpy leaves on the network.

        They would keep the DDS participant alive, and loopback discovery finds only 32 of those.
        """
        for one in [w for w in self.waitables if isinstance(w, ActionServer | ActionClient)]:
            one.destroy()
        super().destroy_node()

    def _run_handed(self) -> None:
        while not self._handed.empty():
            self._handed.get()()


class ReportingNode(ThreadedNode):
    """A node that says on `/diagnostics` whether it is ready, and ends with its supervisor."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self._reported = ""
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self.add_periodic_task(self._report)

    def problem(self) -> str:
        """Return what keeps this node from doing its job, or the empty string."""
        return ""

    def _report(self) -> None:
        if os.environ.get(PARENT_VARIABLE, str(os.getppid())) != str(os.getppid()):
            self.stopping.set()
        problem = self.problem()
        message = problem or "ready"
        if message != self._reported:
            self._reported = message
            self.get_logger().info(message)
        level = DiagnosticStatus.WARN if problem else DiagnosticStatus.OK
        name, process = self.get_fully_qualified_name(), f"pid {os.getpid()}"
        status = DiagnosticStatus(level=level, name=name, message=message, hardware_id=process)
        report = DiagnosticArray(status=[status])
        report.header.stamp = self.get_clock().now().to_msg()
        self._diagnostics.publish(report)


def start_ros(arguments: list[str] | None = None) -> None:
    """Join the ROS graph; on this machine only, unless the environment says otherwise."""
    os.environ.setdefault("ROS_AUTOMATIC_DISCOVERY_RANGE", "LOCALHOST")
    # rclpy's own handlers would shut the context down before a cancel could reach the arm.
    rclpy.init(args=arguments, signal_handler_options=SignalHandlerOptions.NO)


def run_node(make: Callable[[], ReportingNode]) -> None:
    """Make a node and spin it until a signal comes: the whole of a node's `main`."""
    try:
        start_ros()
        node = make()
    except KeyboardInterrupt:
        sys.exit(130)
    except SemError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda *_: node.stopping.set())
    node.spin()
    node.destroy_node()
    rclpy.shutdown()

"""Sends goals through a real graph while faults strike, and judges by the robot's own journal."""

import difflib
import os
import sys
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from sem_msgs.action import SolveTask
from sem_msgs.msg import Execution
from tqdm import tqdm

from sem_bench import Row
from sem_bench.faults.lamps import ENTRY_POINTS, LAMPS, ROOMS
from sem_bench.faults.operator import Operator
from sem_bench.faults.robot import Script, ScriptedRobot
from sem_core import Catalog, World, load_world
from sem_core.errors import UnavailableError
from sem_core.learning.config import Config, Join, Training
from sem_core.learning.loop import Learner
from sem_core.learning.run_folder import read_executions
from sem_core.skill import argument_texts
from sem_core.task import NO_TASK
from sem_core.workers import InlineWorkers
from sem_planner_ros.bringup import graph
from sem_planner_ros.bringup.supervisor import Supervisor, private_domain
from sem_planner_ros.client import Client, connected
from sem_planner_ros.supervision import started
from sem_ros_util.calling import wait_for

EVENTS = (
    "none",
    "operator cancels",
    "operator drives",
    "robot in use",
    "world_server killed",
    "task_executor killed",
    "task_planner killed",
    "clock paused",
)
_STUCK_S = 300.0
# Longer than any watchdog in the graph waits for a heartbeat or a reply.
_PAUSE_S = 6.0


@dataclass(frozen=True)
class Case:
    """One goal, and what befalls it.

    Attributes:
        lamps: The lamps that are to be switched over.
        event: One of `EVENTS`.
        step: The step in which it strikes, counted from 0.
        lag: Seconds by which the robot's state is behind.
        rejections: How many goals the robot rejects first.
        cancel_s: Seconds that the robot takes to stop.
    """

    lamps: Sequence[str]
    event: str
    step: int
    lag: float
    rejections: int
    cancel_s: float

    @classmethod
    def drawn(cls, seed: int) -> "Case":
        """Consecutive seeds go through all the events."""
        rng = np.random.default_rng(seed)
        lamps = rng.choice(LAMPS, rng.integers(1, 3), replace=False).tolist()
        return cls(
            lamps,
            EVENTS[seed % len(EVENTS)],
            step=int(rng.integers(len(lamps))),
            lag=float(rng.choice([0.0, 0.5, 0.8])),
            rejections=int(rng.choice([0, 0, 1, 3])),
            cancel_s=float(rng.choice([0.0, 0.5, 3.0])),
        )


def campaign(seeds: range) -> Iterator[Row]:
    """Yield a row for each kind of event, and then one for all goals."""
    counts = {event: Counter[str]() for event in EVENTS}
    with tempfile.TemporaryDirectory() as folder, _rig(Path(folder)) as rig:
        for seed in tqdm(seeds, unit="goal", disable=None, leave=False):
            case = Case.drawn(seed)
            counts[case.event].update(rig.run(seed, case))
        # An execution that a crash cut short is published when the next one begins.
        rig.run(seeds.stop, Case(LAMPS[:1], "none", 0, 0.0, 0, 0.0))
        lost = rig.lost()
    total = Counter[str]()
    for event, count in counts.items():
        total.update(count)
        if count:
            yield {"event": event, **count, **dict.fromkeys(lost)}
    yield {"event": "all", **total, **lost}


def missing(sent: Sequence[str], kept: Sequence[str]) -> int:
    """Return how many of the actions that the robot began are not among those kept, in order."""
    matcher = difflib.SequenceMatcher(None, sent, kept, autojunk=False)
    return len(sent) - sum(block.size for block in matcher.get_matching_blocks())


def train(world: World, folder: Path) -> None:
    """Learn the lamps' models in simulation."""
    skills = Join(round=0, skills=Catalog.of(world).skill_names())
    config = Config(
        rounds=1, schedule=[skills], training=Training(epochs=1500, hidden=32, sparsity=0)
    )
    Learner(config, folder, world, InlineWorkers()).run()


@contextmanager
def lamps_installed(folder: Path) -> Iterator[World]:
    """Register the world for this process and its children alone."""
    (about := folder / "lamps-1.dist-info").mkdir(parents=True)
    (about / "METADATA").write_text("Name: lamps\nVersion: 1\n")
    (about / "entry_points.txt").write_text(ENTRY_POINTS)
    paths = os.pathsep.join(filter(None, [str(folder), os.environ.get("PYTHONPATH")]))
    with patch.dict(os.environ, PYTHONPATH=paths), patch("sys.path", [str(folder), *sys.path]):
        yield load_world("lamps")


class _Rig:
    def __init__(self, client: Client, supervisor: Supervisor, robot: ScriptedRobot) -> None:
        self._client, self._supervisor, self._robot = client, supervisor, robot
        node, self._published = client.node, list[Execution]()
        self._operator = node.call_and_wait(lambda: Operator(node, robot))
        node.call_and_wait(
            lambda: node.create_subscription(Execution, "executions", self._published.append, 100)
        )
        self._await_graph()

    def run(self, seed: int, case: Case) -> dict[str, int]:
        robot, before = self._robot, self._robot.truth
        journal, earlier = robot.journal, vars(robot.journal).copy()
        wanted = {lamp: 1 - int(before["lit"][before.index(lamp)]) for lamp in case.lamps}
        strikes = case.event not in ("none", "robot in use")
        endless = len(journal.begun) + case.step if strikes else None
        robot.script = Script(case.lag, case.rejections, endless, case.cancel_s)
        robot.interrupted = False
        robot.held.clear()
        if case.event == "robot in use":
            self._operator.drive_to(ROOMS[seed % len(ROOMS)])
            wait_for(lambda: "another client" in self._said("world_server"), _STUCK_S)
        running = self._send(wanted)
        if strikes and wait_for(lambda: robot.held.is_set() or running.done(), _STUCK_S):
            running = self._strike(case.event, running, wanted) if robot.held.is_set() else running
        error = running.result(_STUCK_S)
        met = all(robot.truth["lit"][before.index(lamp)] == lit for lamp, lit in wanted.items())
        # What the planner has left running must end by its own doing, and the operator's by ours.
        if robot.interrupted:
            robot.held.clear()
        stopped = wait_for(lambda: not robot.busy_with, _STUCK_S)
        self._await_graph()
        counts = {
            "goals": 1,
            "solved": met and not error,
            "interrupted": error.startswith("interrupted"),
            "false successes": not (met or error),
            "sent while busy": journal.while_busy - earlier["while_busy"],
            "sent after interruption": journal.while_interrupted - earlier["while_interrupted"],
            "left running": not stopped,
        }
        if not (counts["solved"] or counts["interrupted"]):
            print(f"seed {seed}, {case.event}: {error or 'a false success'}", file=sys.stderr)
        return {name: int(count) for name, count in counts.items()}

    def lost(self) -> dict[str, int]:
        """How many of the robot's actions are missing from the run folder, and from the topic."""
        options, sent = self._supervisor.options, self._robot.journal.begun
        world, kept = options.chosen_world(), []
        for one in read_executions(options.run_folder, world):
            (skill,) = Catalog.of(world).load_skills([one.skill])
            kept.append(f"{one.skill}({argument_texts(skill, one.start, one.params)[0]})")
        wait_for(lambda: len(self._published) >= len(sent), _PAUSE_S)
        published = [f"{one.skill}({one.arguments[0]})" for one in self._published]
        return {
            "actions": len(sent),
            "not in the run folder": missing(sent, kept),
            "not published": missing(sent, published),
        }

    def _send(self, wanted: dict[str, int]) -> "Future[str]":
        """The future holds the goal's error, or the empty string."""
        conditions = ", ".join(f"{{object: {lamp}, lit: {lit}}}" for lamp, lit in wanted.items())
        goal = SolveTask.Goal(goal=f"goal: [{conditions}]", time_limit=_STUCK_S)

        def solve() -> str:
            try:
                result: Any = self._client.solve.result(goal, _STUCK_S)
            except UnavailableError as error:
                return str(error)
            return str(result.error_msg or "failed") if result.error_code else ""

        return started(solve)

    def _strike(self, event: str, running: "Future[str]", wanted: dict[str, int]) -> "Future[str]":
        """Return the goal to judge. After a crash, a user sends theirs again at once."""
        robot = self._robot
        if event == "operator cancels":
            self._operator.cancel_everything()
        elif event == "operator drives":
            self._operator.drive_to(ROOMS[0])
        elif event == "clock paused":
            robot.script.paused = True
            time.sleep(_PAUSE_S)
            robot.script.paused = False
            robot.held.clear()
        else:
            name = event.removesuffix(" killed")
            self._supervisor.processes[name].kill()
            self._supervisor.processes[name].wait(_STUCK_S)
            self._supervisor.start(name)
            if name == "task_planner":
                robot.held.clear()
            if running.result(_STUCK_S):
                return self._send(wanted)
        return running

    def _said(self, name: str) -> str:
        return str(status.message) if (status := self._client.statuses.get(name)) else ""

    def _await_graph(self) -> None:
        names = [node.name for node in graph.nodes(self._supervisor.options)]
        self._client.await_ready(names, self._supervisor.check_alive)


@contextmanager
def _rig(folder: Path) -> Iterator[_Rig]:
    with ExitStack() as stack:
        world = stack.enter_context(lamps_installed(folder / "site"))
        train(world, folder / "run")
        stack.enter_context(private_domain())
        given = {"world": world.name, "run_dir": str(folder / "run"), "use_sim_time": True}
        log = stack.enter_context(open(folder / "log", "wb"))
        supervisor = Supervisor(graph.checked_options(False, given), log)
        client = stack.enter_context(connected(world=world))
        robot = ScriptedRobot(world, world.start(NO_TASK, 0))
        spinner = threading.Thread(target=robot.spin, daemon=True)
        spinner.start()
        stack.callback(robot.destroy_node)
        stack.callback(spinner.join, 10)
        stack.callback(robot.stopping.set)
        yield _Rig(client, stack.enter_context(supervisor), robot)

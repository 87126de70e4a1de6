"""Measurements of a running simulated graph."""

import sys
import time
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import psutil
from sem_msgs.action import PlanTask, SolveTask
from sem_msgs.srv import GetRecording
from tqdm import tqdm

from sem_bench import FIRST_SEED, Row
from sem_bench.search import Bench
from sem_core.execution.trials import Setup
from sem_core.task import holds
from sem_planner_ros.bringup.supervisor import Supervisor
from sem_planner_ros.client import GOAL_S, Client
from sem_ros_util.calling import checked
from sem_tabletop import State, grid_scene, load_task
from sem_tabletop_ros.scenes import scene_message, scene_state

_WINDOW = 20
MIXED_ERRORS = (
    "noise=0.002,dropout=0.1,ghost=0.3,duplicate=0.1,miscolor=0.05,mislabel=0.1,misplace=0.03,"
    "misscore=0.1,swap=0.5,chair=0.5,faint=0.1,recolor=0.01,shift=0.01,phantom=0.01,take=0.15"
)


def memory_mb(supervisor: Supervisor) -> dict[str, float]:
    """Each node's resident memory; shared libraries count in full for each."""
    return {
        name: psutil.Process(process.pid).memory_info().rss / 1e6
        for name, process in supervisor.processes.items()
    }


def plan_latency(bench: Bench, client: Client, supervisor: Supervisor) -> Iterator[Row]:
    """Task B from goal to result, beside the same searches in this process."""
    cell, goals = bench.world.cell, bench.problems or 1000
    planner, task = Setup(bench.world, bench.bundle, threaded=True).planner(), load_task("B", cell)
    window, times = min(_WINDOW, goals), []
    for index in tqdm(range(goals), unit="goal", disable=None, leave=False):
        seed = FIRST_SEED + index % window
        scene = grid_scene(cell, np.random.default_rng(seed))
        request, began = (
            PlanTask.Goal(task="B", seed=seed, start=scene_message(scene)),
            time.monotonic(),
        )
        checked(client.plan.result(request, GOAL_S))
        remote = time.monotonic() - began
        if index < window or index >= goals - window:
            times.append((remote, planner.plan(scene, task, seed).plan_time_s))
        if index + 1 in (window, goals):
            through, local = 1000 * np.median(times[-window:], axis=0)
            memory = memory_mb(supervisor)
            yield {
                "goals": f"{index + 2 - window}-{index + 1}",
                "graph ms": through,
                "in process ms": local,
                "1.5 x + 20 ms": 1.5 * local + 20,
                "1.3 x + 15 ms": 1.3 * local + 15,
                "planner MB": int(memory["task_planner"]),
                "whole graph MB": int(sum(memory.values())),
            }


def detector_errors(bench: Bench, client: Client, faults: str) -> Iterator[Row]:
    """Tasks A to D in turn, each on its own seed, judged by the twin's truth."""
    codes: dict[str, list[tuple[int, bool]]] = {name: [] for name in "BDAC"}
    for index in tqdm(range(bench.problems or 200), unit="goal", disable=None, leave=False):
        name, seed = list(codes)[index % len(codes)], FIRST_SEED + index
        client.new_scene(None, seed, faults or MIXED_ERRORS)
        result = client.solve.result(SolveTask.Goal(task=name, seed=seed), GOAL_S)
        met = holds(load_task(name, bench.world.cell), _truth(client))
        codes[name].append((result.error_code, met))
        if result.error_code or not met:
            print(f"seed {seed}, {name}: {result.error_msg or 'false success'}", file=sys.stderr)
    for name, ends in sorted(codes.items()):
        yield {
            "task": name,
            "goals": len(ends),
            "solved": ends.count((0, True)),
            "failed by name": sum(code != 0 for code, _ in ends),
            "false successes": ends.count((0, False)),
        }


def _truth(client: Client) -> State:
    recording = checked(client.recording.call(GetRecording.Request()))
    recording.scene.blocks = [b for b in recording.scene.blocks if b.id not in recording.taken]
    return scene_state(recording.scene)


def soak(client: Client, supervisor: Supervisor, fields: dict[str, Any], goals: int) -> Row:
    """Solve `goals` goals on scenes that repeat, so that the last ones compare with the first."""
    window = max(1, min(_WINDOW, goals // 2))
    seconds, memory, failures = [], [], []
    for index in tqdm(range(goals), unit="goal", disable=None, leave=False):
        seed = FIRST_SEED + index % window
        client.new_scene(None, seed)
        began = time.monotonic()
        result = client.solve.result(SolveTask.Goal(**fields | {"seed": seed}), GOAL_S)
        seconds.append(time.monotonic() - began)
        supervisor.check_alive()
        memory.append(sum(memory_mb(supervisor).values()))
        failures += [f"goal {index + 1}: {result.error_msg}"] if result.error_code else []

    def ends(name: str, values: Sequence[float]) -> Row:
        first, last = float(np.median(values[:window])), float(np.median(values[-window:]))
        return {f"first_{name}": first, f"last_{name}": last, f"{name}_change": last / first - 1}

    return {"goals": goals, "failures": failures, **ends("seconds", seconds), **ends("mb", memory)}

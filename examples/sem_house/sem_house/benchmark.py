"""Starts pyrobosim's house and a real graph, sends random goals, and lets pyrobosim judge them.

python -m sem_house.benchmark [--goals N] [--first-seed N]
"""

import argparse
import json
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

import numpy as np
from pyrobosim_msgs.srv import RequestWorldState
from sem_msgs.action import SolveTask

from sem_house.world import DOORS, PLACES
from sem_planner_ros.bringup import graph
from sem_planner_ros.bringup.supervisor import Supervisor, private_domain
from sem_planner_ros.client import GOAL_S, Client, connected
from sem_ros_util.calling import ServiceCaller

# The bin holds only two items or so, and a goal that overfills it cannot be reached.
_ROOMY = [place for place in PLACES if place != "bin"]


@dataclass(frozen=True)
class Trial:
    """One goal, its result, and whether pyrobosim's state then met it."""

    goal: str
    result: SolveTask.Result
    reached: bool


def trials(client: Client, seeds: range, time_limit: float = 0.0) -> Iterator[Trial]:
    """One to three items go elsewhere, and for every other seed a door that they pass ends shut."""
    node = client.node
    ask = node.call_and_wait(lambda: ServiceCaller(node, RequestWorldState, "request_world_state"))

    def look() -> tuple[dict[str, str], dict[str, bool]]:
        state = ask.call(RequestWorldState.Request(), tries=3).state
        places = {item.name: item.parent.partition("_")[0] for item in state.objects}
        return places, {place.name: place.is_open for place in state.locations}

    for seed in seeds:
        rng, before = np.random.default_rng(seed), look()[0]
        items = rng.choice(sorted(before), 1 + seed % 3, replace=False).tolist()
        wanted = {i: str(rng.choice([p for p in _ROOMY if p != before[i]])) for i in items}
        passed = [door for door in DOORS if any(door in (wanted[i], before[i]) for i in items)]
        shut = [str(rng.choice(passed or DOORS))] * (seed % 2)
        conditions: list[object] = [{"object": item, "at": wanted[item]} for item in items]
        conditions += [{"not": {"object": door, "open": 1}} for door in shut]
        text = json.dumps({"goal": conditions})
        goal = SolveTask.Goal(goal=text, seed=seed, time_limit=time_limit)
        result = client.solve.result(goal, GOAL_S)
        places, doors = look()
        yield Trial(
            text, result, wanted.items() <= places.items() and not any(map(doors.get, shut))
        )


@contextmanager
def running_house() -> Iterator[Client]:
    """On a ROS domain of their own, so that no other robot can hear the goals."""
    with ExitStack() as stack:
        stack.enter_context(private_domain())
        server = subprocess.Popen([sys.executable, "-m", "sem_house.server", "--speed", "1000"])
        stack.callback(server.kill)
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        options = graph.checked_options(False, {"world": "house", "run_dir": folder})
        supervisor = stack.enter_context(Supervisor(options))
        client = stack.enter_context(connected())
        client.await_ready([node.name for node in graph.nodes(options)], supervisor.check_alive)
        yield client


def main() -> None:
    """Print each failure, and a summary as JSON."""
    parser = argparse.ArgumentParser(description="random goals for the house's robot")
    parser.add_argument("--goals", type=int, default=50)
    parser.add_argument("--first-seed", type=int, default=0)
    args, done = parser.parse_args(), []
    with running_house() as client:
        for trial in trials(client, range(args.first_seed, args.first_seed + args.goals)):
            done.append(trial)
            if trial.result.error_code or not trial.reached:
                print(trial.goal, trial.result.error_msg or "falsely claimed", file=sys.stderr)
    false = sum(not (trial.reached or trial.result.error_code) for trial in done)
    steps = statistics.mean(len(trial.result.steps) for trial in done)
    seconds = statistics.median(trial.result.plan_time_s for trial in done)
    row: dict[str, object] = {"solved": f"{sum(trial.reached for trial in done)} of {len(done)}"}
    print(
        json.dumps(
            {
                "rows": [
                    row | {"false successes": false, "mean steps": steps, "median plan s": seconds}
                ]
            }
        )
    )


if __name__ == "__main__":
    main()

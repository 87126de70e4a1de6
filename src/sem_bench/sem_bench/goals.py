"""Goals through a simulated graph, judged by the twin's truth."""

import sys
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from sem_msgs.action import SolveTask
from sem_msgs.srv import GetRecording
from tqdm import tqdm

from sem_bench import Row
from sem_bench.search import Bench
from sem_core.task import holds
from sem_planner_ros.bringup.simulation import simulation
from sem_planner_ros.client import GOAL_S, Client
from sem_ros_util.calling import checked
from sem_tabletop import RegionTask, Tabletop, load_task
from sem_tabletop.layouts import Recipe
from sem_tabletop.shapes import UPRIGHT
from sem_tabletop_ros.scenes import scene_state

# Each case's task, its number of obstacles, and its share of the goals.
_CASES = (("B", 0, 0.33), ("D", 0, 0.33), ("B", 1, 0.17), ("D", 1, 0.17))


def messy_goals(bench: Bench, client: Client, first_seed: int) -> Iterator[Row]:
    """One row for each case. `sem eval --layout messy` repeats it with the row's seeds."""
    for name, obstacles, share in _CASES:
        seeds = range(first_seed, first_seed + max(1, round(share * (bench.problems or 100))))
        first_seed = seeds.stop
        world = replace(bench.world, recipe=Recipe(layout="messy", obstacles=obstacles))
        yield {"task": name, "obstacles": obstacles, **goals(client, world, name, seeds)}


def goals(client: Client, world: Tabletop, name: str, seeds: range) -> Row:
    """Send the named task for the world's scene of each seed, and count how that went."""
    task = load_task(name, world.cell)
    assert isinstance(task, RegionTask)
    faults = ("false successes", "reflexes", "unplanned contacts", "bystanders tipped")
    counts = dict.fromkeys(("solved", *faults), 0)
    for seed in tqdm(seeds, unit="goal", disable=None, leave=False):
        client.new_scene(start := world.start(task, seed), seed)
        result = client.solve.result(SolveTask.Goal(task=name, seed=seed), GOAL_S)
        recording = checked(client.recording.call(GetRecording.Request()))
        met = holds(task, end := scene_state(recording.scene))
        others = np.array([region is None for region in task.block_goals(start).regions])
        touched = list(recording.unplanned_contacts)
        counts["solved"] += met and not result.error_code
        counts["false successes"] += not (met or result.error_code)
        counts["reflexes"] += bool(recording.reflexes)
        counts["unplanned contacts"] += bool(touched)
        counts["bystanders tipped"] += bool((others & (end.tilts - start.tilts > UPRIGHT)).any())
        if result.error_code or not met or touched:
            why = result.error_msg or touched or "false success"
            print(f"seed {seed}, {name}: {why}", *recording.reflexes, file=sys.stderr)
    return {"seeds": f"{seeds.start}:{seeds.stop}", "goals": len(seeds), **counts}


def intrusions(seeds: range, models: str) -> Iterator[Row]:
    """Goals through a graph with a camera, until a box has entered the path in one for each seed.

    Around that moment the twin runs at half of real time, with 25 frames in each of its seconds.
    """
    world = Tabletop(recipe=Recipe(blocks={"red": 1, "green": 1}))
    task, counts = load_task("B", world.cell), Counter[str]()
    camera = {"camera": "true", "camera_size": "640x480", "camera_rate": 12.5}
    with simulation(camera | {"time_scale": 4, "models": models}) as (client, _):
        for seed in range(seeds.start, seeds.start + 2 * len(seeds)):
            client.new_scene(world.start(task, seed), seed, "intrude=1")
            result = client.solve.result(SolveTask.Goal(task="B", seed=seed), GOAL_S)
            recording = checked(client.recording.call(GetRecording.Request()))
            met = holds(task, scene_state(recording.scene))
            touched = [pair for pair in recording.contacts if "obstacle" in pair]
            if result.error_code or touched or not recording.intruded:
                print(
                    f"seed {seed}: {recording.intruded=}",
                    result.error_msg,
                    *touched,
                    file=sys.stderr,
                )
            if recording.intruded:
                ended = {"goals": True, "solved": met and not result.error_code, "touched": touched}
                ended["false successes"] = not (met or result.error_code)
                counts.update({name: int(bool(value)) for name, value in ended.items()})
            if counts["goals"] == len(seeds):
                break
    yield dict(counts)

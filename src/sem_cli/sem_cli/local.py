"""`sem scene`, `plan`, `run`, `eval` and `check-world`: all in this process, with no ROS."""

import json
import sys
from argparse import Namespace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import yaml
from tqdm import tqdm

from sem_cli import inputs, report
from sem_core import Catalog, Configuration, InputError, PddlWorld, World, WorldFiles, check_world
from sem_core.arena import pictures_of
from sem_core.errors import ModelError
from sem_core.execution.trials import (
    EpisodeJob,
    Setup,
    adapting,
    confidence_bands,
    episode_summary,
    statistics,
)
from sem_core.learning.config import load_config
from sem_core.learning.loop import Learner
from sem_core.models.bundle import Bundle
from sem_core.models.versions import load_models
from sem_core.simulating import start_state
from sem_core.support import drawing
from sem_core.support.plugins import reporting_world_errors
from sem_core.workers import open_workers


def scene(args: Namespace) -> None:
    """Print a scene file, or another world's objects."""
    inputs.check_writable(args.image)
    world = inputs.world(args)
    inputs.print_notes(args, world)
    with reporting_world_errors():
        state = Configuration.of(world).initial_state(args.seed)
    if args.image:
        drawing.draw(Path(args.image), partial(pictures_of, world, [state]))
    content = WorldFiles.of(world).scene_data(state)
    utf8 = sys.stdout.encoding.lower() == "utf-8"
    text = yaml.safe_dump(content, sort_keys=False, default_flow_style=None, allow_unicode=utf8)
    print(json.dumps(content) if args.json else text.rstrip())


def plan(args: Namespace) -> int:
    """Print a plan."""
    setup = _setup(args, threaded=True)
    summary = EpisodeJob(setup, inputs.task(args, setup.world), args.seed).plan_summary()
    return report.conclude(summary | WorldFiles.of(setup.world).result_fields(), args.json)


def run(args: Namespace) -> int:
    """Plan and execute one episode."""
    inputs.check_writable(args.gif)
    setup = _setup(args, threaded=True)
    job = EpisodeJob(setup, inputs.task(args, setup.world), args.seed, args.open_loop)
    episode, arena = job.run(inputs.stored_steps(args.plan))
    if not isinstance(episode.error, InputError):
        report.draw(args.gif, arena.pictures())
    return report.conclude(episode.summary(), args.json)


def evaluate(args: Namespace) -> None:
    """Run an episode for each seed."""
    setup = _setup(args, threaded=False)
    task = inputs.task(args, setup.world)
    jobs = [EpisodeJob(setup, task, seed, args.open_loop) for seed in args.seeds]
    # Bad input is refused once, here, and not counted as many failures.
    setup.planner()
    with reporting_world_errors():
        task.check(start_state(setup.world, task, args.seeds[0]))
    with open_workers(1 if args.adapt else args.workers, args.ray_address) as workers:
        results = adapting(jobs) if args.adapt else workers.map(episode_summary, jobs)
        episodes = list(tqdm(results, total=len(jobs), unit="episode", disable=None, leave=False))
    summary = statistics(episodes) | {"confidence_bands": confidence_bands(episodes)}
    if args.json:
        print(json.dumps({"episodes": episodes, "summary": summary}))
        return
    for episode in episodes:
        if not episode["success"]:
            print(f"seed {episode['seed']}: {episode['error_msg']}")
    print(_summary_line(summary))


def check(args: Namespace) -> int:
    """Print a world's problems."""
    problems = check_world(world := inputs.world(args))
    text = "\n".join(problems) or f"no problem was found in {world.name}"
    print(json.dumps({"success": not problems, "problems": problems}) if args.json else text)
    return int(bool(problems))


def _summary_line(summary: dict[str, Any]) -> str:
    count, (low, high) = summary["episodes"], summary["success_interval"]
    solved = round(summary["success_rate"] * count)
    parts = [f"{solved} of {count} succeeded (95% interval {low:.0%} to {high:.0%})"]
    if solved:
        parts.append(f"mean cost {summary['mean_cost']:.2f}")
    if summary["mean_motion_s"]:
        parts.append(f"mean motion {summary['mean_motion_s']:.1f} s")
    return "; ".join([*parts, f"median plan time {summary['median_plan_time_s']:.2f} s"])


def _setup(args: Namespace, threaded: bool) -> Setup:
    world = inputs.world(args)
    return Setup(
        world,
        _models(args, world),
        args.skills,
        inputs.settings(args),
        args.learned_preconditions,
        args.with_simulator,
        threaded,
    )


def _models(args: Namespace, world: World) -> Bundle | None:
    """The simulator plans without models too, though they give it a better heuristic."""
    if isinstance(world, PddlWorld) and world.can_simulate and not (args.models or world.models):
        print("learning from the domain's effects; `sem learn` keeps such models", file=sys.stderr)
        with TemporaryDirectory() as folder, open_workers(1, None) as workers:
            Learner(
                load_config(None, bare := PddlWorld(world.domain)), Path(folder), bare, workers
            ).run()
            return load_models(world, folder)
    if not args.with_simulator or args.models or args.learned_preconditions:
        return load_models(world, args.models)
    try:
        bundle = load_models(world)
        bundle.manifest.check_fits(world, Catalog.of(world).load_skills(args.skills or ()))
    except ModelError:
        return None
    return bundle

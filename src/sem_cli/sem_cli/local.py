"""`sem scene`, `plan`, `run` and `eval`: everything in this process, with no ROS."""

import json
import sys
from argparse import Namespace

import yaml
from tqdm import tqdm

from sem_cli import inputs, report
from sem_core import InputError, NoPlanError, Workcell, registry
from sem_core.execution import plan_summary
from sem_core.models.versions import load_models
from sem_core.tabletop.sim.faults import Faults
from sem_core.trials import EpisodeJob, Setup, episode_summary, statistics
from sem_core.workers import open_workers


def scene(args: Namespace) -> None:
    """Print a scene file."""
    state = inputs.scene(args, Workcell.load(args.workcell), args.seed)
    content = {"format": 1, "size": state.size, "blocks": state.blocks()}
    utf8 = sys.stdout.encoding.lower() == "utf-8"
    text = yaml.safe_dump(content, sort_keys=False, default_flow_style=None, allow_unicode=utf8)
    print(json.dumps(content) if args.json else text.rstrip())


def plan(args: Namespace) -> int:
    """Print a plan."""
    setup = _setup(args, threaded=True)
    state, task = (
        inputs.scene(args, setup.cell, args.seed),
        registry.load_task_or_file(args.task, setup.cell),
    )
    try:
        summary = plan_summary(setup.planner().plan(state, task, args.seed))
    except NoPlanError as error:
        summary = plan_summary(error)
    return report.conclude(summary | {"regions": setup.cell.region_summary()}, args.json)


def run(args: Namespace) -> int:
    """Plan and execute one episode."""
    inputs.check_writable(args.gif)
    (job,) = _jobs(args, _setup(args, threaded=True), [args.seed])
    episode, world = job.run(inputs.stored_steps(args.plan))
    if not isinstance(episode.error, InputError):
        report.draw(args.gif, world.frames, world.truth, job.setup.cell)
    return report.conclude(episode.summary(job.setup.cell.region_summary()), args.json)


def evaluate(args: Namespace) -> None:
    """Run an episode for each seed."""
    setup = _setup(args, threaded=False)
    jobs = _jobs(args, setup, list(args.seeds))
    # Bad input is refused once, here, and not counted as many failures.
    setup.planner()
    jobs[0].task.check(jobs[0].scene)
    with open_workers(args.workers, args.ray_address) as workers:
        results = workers.map(episode_summary, jobs)
        episodes = list(tqdm(results, total=len(jobs), unit="episode", disable=None, leave=False))
    summary = statistics(episodes)
    if args.json:
        print(json.dumps({"episodes": episodes, "summary": summary}))
        return
    for episode in episodes:
        if not episode["success"]:
            print(f"seed {episode['seed']}: {episode['error_msg']}")
    low, high = summary["success_interval"]
    cost = f"; mean cost {summary['mean_cost']:.2f}" if summary["mean_cost"] is not None else ""
    print(
        f"{sum(e['success'] for e in episodes)} of {len(episodes)} succeeded (95% interval "
        f"{low:.0%} to {high:.0%}){cost}; median plan time {summary['median_plan_time_s']:.2f} s"
    )


def _setup(args: Namespace, threaded: bool) -> Setup:
    return Setup(
        Workcell.load(args.workcell),
        load_models(args.models),
        args.skills,
        inputs.settings(args),
        getattr(args, "backend", "mujoco"),
        args.learned_preconditions,
        args.with_simulator,
        threaded,
    )


def _jobs(args: Namespace, setup: Setup, seeds: list[int]) -> list[EpisodeJob]:
    task, faults = registry.load_task_or_file(args.task, setup.cell), Faults.parse(args.faults)
    scenes = {seed: inputs.scene(args, setup.cell, seed) for seed in seeds}
    return [EpisodeJob(setup, task, scenes[seed], seed, args.open_loop, faults) for seed in seeds]

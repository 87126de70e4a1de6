"""`sem up`, `goal`, `home` and `demo`: the commands that use the ROS graph."""

import json
import sys
import time
from argparse import Namespace
from contextlib import suppress
from typing import Any

import numpy as np
from sem_msgs.action import GoHome, PlanTask, Recover, SolveTask
from sem_msgs.srv import GetRecording
from std_srvs.srv import Trigger

from sem_cli import inputs, report
from sem_cli.simulation import simulation
from sem_core import InputError, NoPlanError, Plan, Workcell, registry
from sem_core.errors import PreconditionError, UnknownNameError
from sem_core.execution import Executed, outcome_summary, plan_summary
from sem_core.tabletop.sim.snapshot import snapshot_of
from sem_planner_ros import conversions, graph
from sem_planner_ros.client import GOAL_S, Client, connected
from sem_planner_ros.supervisor import Supervisor
from sem_ros_util.calling import checked
from sem_ros_util.scenes import scene_state


def up(args: Namespace) -> None:
    """Run the graph until interrupted."""
    mode, words = ("sim", [args.mode]) if ":=" in args.mode else (args.mode, [])
    if mode not in ("sim", "real"):
        raise UnknownNameError("mode", mode, ["sim", "real"])
    given = _graph_arguments(args)
    for word in [*words, *args.arguments]:
        name, separator, given[name] = word.partition(":=")
        if not separator:
            raise InputError(f"expected NAME:=VALUE, not {word!r}")
    options = graph.checked_options(mode == "sim", given)
    with suppress(KeyboardInterrupt), Supervisor(options) as supervisor:
        while True:
            supervisor.respawn()
            time.sleep(0.2)


def goal(args: Namespace) -> int:
    """Send one goal, and show its progress."""
    cell = Workcell.load(args.workcell)
    fields = _goal_fields(args, cell)
    describes_scene = (
        any(v is not None for v in (args.scene, args.blocks, args.size)) or args.faults
    )
    if describes_scene and not args.new_scene:
        raise InputError("a graph plans for the blocks it sees; add --new-scene to reset the twin")
    scene = inputs.scene(args, cell, args.seed) if args.new_scene else None
    with connected(args.namespace) as client:
        if scene:
            client.new_scene(scene, args.seed, args.faults)
        if not args.preview:
            request = SolveTask.Goal(open_loop=args.open_loop, replace=args.replace, **fields)
            return _solve(client, request, args.json)
        result = client.plan.result(PlanTask.Goal(**fields), GOAL_S)
    search = result.plan_time_s, result.expansions
    if result.error_code == NoPlanError.code:
        return report.conclude(plan_summary(NoPlanError(result.error_msg, *search)), args.json)
    return report.conclude(
        plan_summary(conversions.plan_from(checked(result).plan, *search)), args.json
    )


def home(args: Namespace) -> int:
    """Bring the arm home."""
    with connected(args.namespace) as client:
        checked(client.home.result(GoHome.Goal(release=args.release), GOAL_S))
    return _done(args, "the arm is home")


def hold(args: Namespace) -> int:
    """Pause or resume the running goal."""
    with connected(args.namespace) as client:
        answer = client.holds[args.command].call(Trigger.Request(), 2.0, tries=4)
    if not answer.success:
        raise PreconditionError(answer.message)
    return _done(args, answer.message)


def recover(args: Namespace) -> int:
    """Take the driver's steps after a reflex."""
    with connected(args.namespace) as client:
        checked(client.recover.result(Recover.Goal(), GOAL_S))
    return _done(args, "the driver runs again and the arm has not moved; next, run `sem home`")


def _done(args: Namespace, message: str) -> int:
    print(json.dumps(outcome_summary(None)) if args.json else message)
    return 0


def demo(args: Namespace) -> int:
    """A whole simulated graph for one goal."""
    inputs.check_writable(args.gif)
    cell = Workcell.load(args.workcell)
    request = SolveTask.Goal(open_loop=args.open_loop, **_goal_fields(args, cell))
    registry.load_task_or_file(args.task, cell).check(inputs.scene(args, cell, args.seed))
    with simulation(_graph_arguments(args)) as (client, _):
        status = _solve(client, request, args.json)
        recording = checked(client.recording.call(GetRecording.Request()))
    state = scene_state(recording.scene)
    frames = np.reshape(recording.frames, (-1, len(snapshot_of(state, cell))))
    if status != 2:
        report.draw(args.gif, frames, state, cell)
    return status


def _graph_arguments(args: Namespace) -> dict[str, object]:
    names = [
        "seed",
        "scene",
        "blocks",
        "size",
        "workcell",
        "models",
        "faults",
        "namespace",
        "time_scale",
    ]
    return {name: getattr(args, name) for name in names if getattr(args, name, None)}


def _goal_fields(args: Namespace, cell: Workcell) -> dict[str, Any]:
    inputs.settings(args)
    fields = {"skills": args.skills or [], "preset": args.preset, "seed": args.seed}
    fields |= {"time_limit": args.timeout or 0.0, "anytime": args.anytime}
    if steps := inputs.stored_steps(getattr(args, "plan", None)):
        fields["plan"] = conversions.plan_message(Plan(steps[0].predicted, steps))
    return fields | conversions.task_fields(args.task, cell)


def _solve(client: Client, request: Any, as_json: bool) -> int:
    shown, replans, phase = 0, -1, ""
    stream = sys.stderr if as_json else sys.stdout

    def show(feedback: Any) -> None:
        nonlocal shown, replans, phase
        if feedback.phase != phase and feedback.phase in ("waiting", "paused"):
            print(feedback.summary, file=stream, flush=True)
        phase = feedback.phase
        for step in feedback.executed[shown:]:
            shown += 1
            done = Executed(conversions.step_from(step), step.cost)
            print(report.step_line(shown, done.summary()), file=stream, flush=True)
        if feedback.plan.steps and feedback.replans > replans:
            replans, skills = feedback.replans, ", ".join(s.skill for s in feedback.plan.steps)
            print(f"{'new ' if replans else ''}plan: {skills}", file=stream, flush=True)

    result = client.solve.result(request, GOAL_S, lambda: None, show)
    summary = conversions.episode_from(result).summary(conversions.regions_from(result))
    return report.conclude(summary, as_json, shown)

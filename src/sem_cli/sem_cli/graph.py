"""`sem up`, `goal`, `home` and `demo`: the commands that use the ROS graph."""

import importlib
import json
import pkgutil
import re
import sys
import time
from argparse import Namespace
from contextlib import ExitStack, suppress
from typing import Any

from sem_msgs.action import GoHome, PlanTask, Recover, SolveTask
from std_srvs.srv import Trigger

from sem_cli import inputs, report
from sem_core import Document, InputError, Plan, World
from sem_core.errors import PreconditionError, UnavailableError, UnknownNameError, error_from_code
from sem_core.execution.episode import outcome_summary, plan_summary
from sem_core.simulating import start_state
from sem_core.support.plugins import reporting_world_errors
from sem_planner_ros import conversions
from sem_planner_ros.bringup import graph
from sem_planner_ros.bringup.simulation import simulation
from sem_planner_ros.bringup.supervisor import Supervisor
from sem_planner_ros.client import GOAL_S, Client, connected
from sem_planner_ros.extension import extension_of
from sem_planner_ros.messages import GOAL, messages_of
from sem_planner_ros.recorder import Recorder
from sem_ros_util.calling import checked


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
    viewing = importlib.import_module("sem_cli.viewing") if args.view else None
    with suppress(KeyboardInterrupt), ExitStack() as stack:
        if viewing:
            stack.enter_context(viewing.shown(args.host, args.port, options.namespace))
        supervisor = stack.enter_context(Supervisor(options))
        while True:
            supervisor.respawn()
            time.sleep(0.2)


def goal(args: Namespace) -> int:
    """Send one goal, and show its progress."""
    inputs.settings(args)
    described = (args.scene, args.blocks, args.size, args.layout, args.obstacles)
    if (any(value is not None for value in described) or args.faults) and not args.new_scene:
        raise InputError("a graph plans for the objects it sees; add --new-scene to reset the twin")
    world = inputs.world(args)
    fields = _goal_fields(args, world, args.task)
    scene = messages_of(world).reset_state(args.seed) if args.new_scene else None
    try:
        with connected(args.namespace, world=world) as client:
            if args.new_scene:
                client.new_scene(scene, args.seed, args.faults)
            summary, shown = _send(args, client, fields)
    except UnavailableError:
        # With no graph to judge a task file, a mistake in it is the more useful thing to say.
        if "goal" in fields and (args.world or not _names_objects(args.task)):
            inputs.task(args, world)
        raise
    summary["error_msg"] = re.sub(f"^{GOAL}(?=:)", lambda _: args.task, summary["error_msg"])
    return report.conclude(summary, args.json, shown)


def _names_objects(path: str) -> bool:
    return bool(re.search(r"\b(object|type)\b", Document.read(path).text))


def _send(
    args: Namespace, client: Client, fields: dict[str, Any]
) -> tuple[dict[str, Any], int | None]:
    """The goal's summary, and how many of its steps have been printed."""
    if not args.preview:
        request = SolveTask.Goal(
            open_loop=args.open_loop, replace=args.replace, queue=args.queue, **fields
        )
        return _solve(client, request, args.json)
    result = client.plan.result(PlanTask.Goal(**fields), GOAL_S)
    search = result.plan_time_s, result.expansions
    if result.error_code:
        error = error_from_code(result.error_code, result.error_msg)
        return outcome_summary(error, *search) | {"steps": []}, None
    return plan_summary(conversions.plan_from(result.plan, client.messages, *search)), None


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
    world = inputs.world(args)
    task, fields = (
        inputs.task(args, world),
        _goal_fields(args, world, inputs.task_name(args, world)),
    )
    with reporting_world_errors():
        task.check(start_state(world, task, args.seed))
    with simulation(_graph_arguments(args)) as (client, _):
        kind = pkgutil.resolve_name(extension_of(world.name).recorder)
        recorder: Recorder = client.node.call_and_wait(lambda: kind(client.node, world))
        request = SolveTask.Goal(open_loop=args.open_loop, **fields)
        summary, shown = _solve(client, request, args.json)
        pictures = recorder.pictures(summary)
    if (status := report.conclude(summary, args.json, shown)) != 2:
        report.draw(args.gif, pictures)
    return status


def _graph_arguments(args: Namespace) -> dict[str, object]:
    names = graph.arguments(simulated=True)
    return {name: getattr(args, name) for name in names if getattr(args, name, None)}


def _goal_fields(args: Namespace, world: World, task: str) -> dict[str, Any]:
    inputs.settings(args)
    messages = messages_of(world)
    fields = {"skills": args.skills or [], "preset": args.preset, "seed": args.seed}
    fields |= {"time_limit": args.timeout or 0.0, "anytime": args.anytime}
    if steps := inputs.stored_steps(getattr(args, "plan", None)):
        fields["plan"] = conversions.plan_message(Plan(steps[0].predicted, steps), messages)
    return fields | messages.task_fields(task)


def _solve(client: Client, request: Any, as_json: bool) -> tuple[dict[str, Any], int | None]:
    """The goal's summary, and how many of its steps have been printed."""
    shown, replans, phase = 0, -1, ""
    stream = sys.stderr if as_json else sys.stdout

    def show(feedback: Any) -> None:
        nonlocal shown, replans, phase
        if feedback.phase != phase and feedback.phase in ("waiting", "paused"):
            print(feedback.summary, file=stream, flush=True)
        phase = feedback.phase
        for step in feedback.executed[shown:]:
            shown += 1
            done = conversions.executed_from(step, client.messages)
            print(report.step_line(shown, done.summary()), file=stream, flush=True)
        if feedback.plan.steps and feedback.replans > replans:
            if replans < 0:
                print(f"Goal: {feedback.plan.goal}", file=stream)
            replans, steps = feedback.replans, "; ".join(s.description for s in feedback.plan.steps)
            print(f"{'new ' if replans else ''}plan: {steps}", file=stream, flush=True)

    result = client.solve.result(request, GOAL_S, lambda: None, show)
    return conversions.episode_from(
        result, client.messages
    ).summary(), None if replans < 0 else shown

"""`sem explore`."""

import json
import sys
from argparse import Namespace
from array import array
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import numpy as np
from sem_msgs.action import ExecuteSkill, GoHome
from sem_msgs.srv import Episode
from tqdm import tqdm

from sem_core import Catalog, ConditionTask, InputError, SkillError, WorldFiles, load_world
from sem_core.errors import GoalNotReachedError, PreconditionError, StorageError
from sem_core.execution.record import Execution
from sem_core.learning.evidence import as_transition
from sem_core.learning.exploring import Explorer
from sem_core.learning.run_folder import stored_transitions
from sem_planner_ros.bag_writer import recording
from sem_planner_ros.client import GOAL_S, spinning
from sem_planner_ros.extension import WORLD_SERVER, extension_of
from sem_planner_ros.messages import messages_of
from sem_planner_ros.skill_actions import skill_action
from sem_ros_util.calling import ActionCaller, ServiceCaller, checked


def explore(args: Namespace) -> None:
    """Have a running graph carry out the steps that there is most to learn from."""
    world = load_world(args.world)
    if WORLD_SERVER not in extension_of(world.name).nodes:
        raise InputError(f"{world.name} is not explored; `sem learn` simulates it")
    catalog, messages = Catalog.of(world), messages_of(world)
    done = failed = 0
    skills = catalog.load_skills(args.skills or catalog.skill_names())
    task = WorldFiles.of(world).task(args.task) if args.task else None
    if not (task is None or isinstance(task, ConditionTask)):
        raise InputError(f"the task {task.name} has no `always`; --task takes a task file")
    known = stored_transitions(Path(args.models), world) if args.models else []
    explorer = Explorer(skills, task, known, np.random.default_rng(args.seed))
    with ExitStack() as stack:
        node = stack.enter_context(spinning(args.namespace))
        look = node.call_and_wait(lambda: ServiceCaller(node, Episode, "twin/episode"))
        callers = node.call_and_wait(
            lambda: {s.name: ActionCaller(node, ExecuteSkill, skill_action(s.name)) for s in skills}
        )
        claim = node.call_and_wait(lambda: ActionCaller(node, GoHome, "go_home"))
        bag = stack.enter_context(recording(node, Path(args.bag))) if args.bag else None
        # As a goal does, so that whatever others do to the robot from now on ends the exploring.
        checked(claim.result(GoHome.Goal(), GOAL_S))
        for _ in tqdm(range(args.executions), unit="skill", disable=None, leave=False):
            state = messages.state(checked(look.call(Episode.Request(), 45.0)).scene)
            assert state
            with _stopping_after(done, failed):
                if not (chosen := explorer.choose(state)):
                    print("exploring ends early, since nothing new turns up", file=sys.stderr)
                    break
            skill, params = chosen
            goal = ExecuteSkill.Goal(params=array("d", params), objects=list(map(str, state.ids)))
            if bag:
                bag.check()
            result = callers[skill.name].result(goal, GOAL_S)
            with suppress(SkillError, PreconditionError):
                checked(result)
            done, failed = done + 1, failed + bool(result.error_code)
            if result.not_recorded and not bag:
                raise StorageError(
                    f"exploring stopped, since its executions are not kept: {result.not_recorded}"
                )
            ended = messages.state(result.final) or state, result.cost, "robot", result.error_msg
            if transition := as_transition(Execution(skill.name, params, state, *ended)):
                with _stopping_after(done, failed):
                    explorer.note(transition)
    summary = {"success": True, "executions": done, "failed": failed}
    print(json.dumps(summary) if args.json else f"ran {done} skills, of which {failed} failed")
    if args.bag:
        print(f"wrote {args.bag}", file=sys.stderr)


@contextmanager
def _stopping_after(done: int, failed: int) -> Iterator[None]:
    try:
        yield
    except GoalNotReachedError as error:
        so_far = f"exploring stopped after {done} skills, of which {failed} failed"
        raise GoalNotReachedError(f"{so_far}: {error}") from None

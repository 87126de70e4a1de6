"""`sem explore`."""

import json
import sys
from argparse import Namespace
from array import array
from contextlib import ExitStack
from pathlib import Path

import numpy as np
from sem_msgs.action import ExecuteSkill, GoHome
from sem_msgs.srv import Episode
from tqdm import tqdm

from sem_core import Catalog, InputError, SkillError, load_world
from sem_core.errors import PreconditionError, StorageError
from sem_core.search.sampling import sample_valid
from sem_planner_ros.bag_writer import recording
from sem_planner_ros.client import GOAL_S, spinning
from sem_planner_ros.extension import WORLD_SERVER, extension_of
from sem_planner_ros.messages import messages_of
from sem_planner_ros.skill_actions import skill_action
from sem_ros_util.calling import ActionCaller, ServiceCaller, checked


def explore(args: Namespace) -> None:
    """Have a running graph carry out random skills whose preconditions hold."""
    world, rng = load_world(args.world), np.random.default_rng(args.seed)
    if WORLD_SERVER not in extension_of(world.name).nodes:
        raise InputError(f"{world.name} is not explored at random; `sem learn` simulates it")
    catalog, messages, failed = Catalog.of(world), messages_of(world), 0
    skills = catalog.load_skills(args.skills or catalog.skill_names())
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
            draws = ((s, sample_valid(s, state.repeated(1), 1, rng, tries=64)[1]) for s in skills)
            if not (options := [(skill, params[0]) for skill, params in draws if len(params)]):
                raise PreconditionError("no skill's precondition holds in the observed state")
            skill, params = options[rng.integers(len(options))]
            goal = ExecuteSkill.Goal(params=array("d", params), objects=list(map(str, state.ids)))
            if bag:
                bag.check()
            result = callers[skill.name].result(goal, GOAL_S)
            try:
                checked(result)
            except (SkillError, PreconditionError):
                failed += 1
            if result.not_recorded and not bag:
                raise StorageError(
                    f"exploring stopped, since its executions are not kept: {result.not_recorded}"
                )
    summary = {"success": True, "executions": args.executions, "failed": failed}
    print(
        json.dumps(summary)
        if args.json
        else f"ran {args.executions} skills, of which {failed} failed"
    )
    if args.bag:
        print(f"wrote {args.bag}", file=sys.stderr)

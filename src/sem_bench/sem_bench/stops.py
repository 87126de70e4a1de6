"""Skills that are cancelled at random moments, beside the same skills run to their ends."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from rclpy.publisher import Publisher
from scipy.spatial import KDTree
from sem_msgs.action import ExecuteSkill
from sem_msgs.msg import Plan, Progress, Step
from sem_msgs.srv import GetRecording
from tqdm import tqdm

from sem_bench import Row
from sem_bench.search import Bench
from sem_core import Array, Catalog
from sem_core.errors import CancelledError
from sem_core.search.sampling import sample_valid
from sem_planner_ros.bringup.simulation import simulation
from sem_planner_ros.client import GOAL_S, Client
from sem_ros_util.calling import ActionCaller, checked
from sem_ros_util.node import LATCHED
from sem_tabletop import Skill, State, registry
from sem_tabletop.extensions.validation import MotionValidator
from sem_tabletop.motion.arm import Arm
from sem_tabletop.motion.commands import GRIPPER_RESPONSE_S, as_simulated
from sem_tabletop.motion.paths import plan_motion
from sem_tabletop.motion.trajectory import Trajectory
from sem_tabletop.sim.snapshot import snapshot_of
from sem_tabletop.training import Scenes
from sem_tabletop_ros.scenes import scene_state

_SETTLE_S = 1.0


@dataclass(frozen=True, eq=False)
class _Case:
    """A skill's `path` at the tool, (N, 3), and the seconds after which it is to be cancelled."""

    seed: int
    skill: Skill
    state: State
    params: Array
    path: Array
    moment: float


@dataclass(frozen=True)
class _Run:
    """The unplanned contacts, and the tool's most metres from the planned path."""

    unplanned: list[str]
    off_path: float
    error_code: int


def cancels(bench: Bench, first_seed: int) -> Iterator[Row]:
    """All skills in turn, at full speed. The cancelled runs are in real time, as on a robot."""
    skills = registry.load_skills(Catalog.of(bench.world).skill_names(), bench.world.cell)
    seeds = range(first_seed, first_seed + (bench.problems or 50))
    cases = [_case(bench, skills[i % len(skills)], seed) for i, seed in enumerate(seeds)]
    wholes, stops = _run_all(cases, cancel=False), _run_all(cases, cancel=True)
    for case, stop, whole in zip(cases, stops, wholes, strict=True):
        if touched := stop.unplanned + whole.unplanned:
            print(f"seed {case.seed}, {case.skill.name}: {touched}", file=sys.stderr)
    yield {
        "runs": len(cases),
        "ended by the cancel": sum(stop.error_code == CancelledError.code for stop in stops),
        "unplanned contacts": sum(bool(stop.unplanned) for stop in stops),
        "contacts, not cancelled": sum(bool(whole.unplanned) for whole in wholes),
        "most mm off the path": 1000 * max(stop.off_path for stop in stops),
        "the same, not cancelled": 1000 * max(whole.off_path for whole in wholes),
    }


def _case(bench: Bench, skill: Skill, seed: int) -> _Case:
    rng, cell = np.random.default_rng(seed), bench.world.cell
    while True:
        state = Scenes(messy=1).state(cell, rng, scattered=True)
        draws = sample_valid(skill, state.repeated(1), 1, rng, tries=16)[1]
        if len(draws) and not MotionValidator(bench.world).refusal(skill, state, draws[0]):
            break
    motion, _ = plan_motion(cell, as_simulated(skill.policy(state, draws[0], 0)), state)
    moves = [part for part in motion if isinstance(part, Trajectory)]
    angles = np.vstack([move.sample(np.arange(0, move.duration, 0.001))[0] for move in moves])
    seconds = sum(move.duration for move in moves) + GRIPPER_RESPONSE_S * (len(motion) - len(moves))
    path = Arm.of(cell).pose(angles)[0]
    return _Case(seed, skill, state, draws[0], path, rng.uniform(0, seconds))


def _run_all(cases: Sequence[_Case], cancel: bool) -> list[_Run]:
    with simulation({"time_scale": 1.0} if cancel else {}) as (client, _):
        node, names = client.node, {case.skill.name for case in cases}
        callers = node.call_and_wait(
            lambda: {name: ActionCaller(node, ExecuteSkill, f"skills/{name}") for name in names}
        )
        progress = node.call_and_wait(
            lambda: node.create_publisher(Progress, "plan_progress", LATCHED)
        )
        shown = tqdm(cases, unit="run", disable=None, leave=False)
        return [_run(client, callers[case.skill.name], progress, case, cancel) for case in shown]


def _run(
    client: Client, caller: ActionCaller, progress: Publisher, case: _Case, cancel: bool
) -> _Run:
    clock, began = client.node.clock, list[float]()
    params = case.params.tolist()
    client.new_scene(case.state, case.seed)
    client.await_ready(["skill_server", "world_state"])
    # As the executor does, so that the twin knows which objects the skill is to touch.
    progress.publish(Progress(plan=Plan(steps=[Step(skill=case.skill.name, params=params)])))

    def note(feedback: ExecuteSkill.Feedback) -> None:
        if feedback.phase == "moving":
            began.append(clock.now())

    def check() -> None:
        if cancel and began and clock.now() - began[0] > case.moment:
            raise InterruptedError

    with suppress(InterruptedError):
        caller.call(ExecuteSkill.Goal(params=params), GOAL_S, check, note)
    clock.wait_for(lambda: False, _SETTLE_S * cancel)
    recording = checked(client.recording.call(GetRecording.Request()))
    width = len(snapshot_of(scene_state(recording.start), case.skill.cell))
    arm = Arm.of(case.skill.cell)
    tool = arm.pose(np.reshape(recording.frames, (-1, width))[:, arm.joints])[0]
    off_path = float(KDTree(case.path).query(tool)[0].max())
    result = caller.last.result if caller.last else None
    return _Run(list(recording.unplanned_contacts), off_path, result.error_code if result else 0)

"""What the OGBench worlds share: cubes, goals, and controllers as skills."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any

import gymnasium
import numpy as np
import ogbench.manipspace  # noqa: F401 (registers the environments)

from sem_core import (
    Array,
    BaseTask,
    Feature,
    GymSkill,
    GymWorld,
    Moment,
    ObjectParameter,
    ObjectState,
    ObjectType,
    Parameter,
    SkillError,
)
from sem_ogbench.pick_and_place import PickAndPlace

EDGE = 0.04
POSITION = (
    Feature("x", 0.25, 0.6, tolerance=0.015),
    Feature("y", -0.4, 0.4, tolerance=0.015),
    Feature("z", 0.0, 0.2, tolerance=0.015),
)
# The goal is part of the state, since `reset` deals the cubes' targets out anew for each seed.
GOAL = [Feature(f"goal_{axis}", -1, 1, hidden=True) for axis in "xyz"]
CUBE = ObjectType("cube", [*POSITION, Feature("yaw", -np.pi / 4, np.pi / 4, "angle", 0.5), *GOAL])
_ENVIRONMENTS_TOLERANCE, _AIM = 0.04, 0.032
_FINGER_SPREAD = 0.045


def positions(states: ObjectState, prefix: str = "") -> Array:
    """(..., K, 3): where the objects are or, with `goal_`, should be."""
    return np.stack([states[prefix + axis] for axis in "xyz"], axis=-1)


class Rearrange(BaseTask):
    """One of the environment's five tasks: every object as its goal features say."""

    def __init__(self, number: int, tolerance: float = _ENVIRONMENTS_TOLERANCE) -> None:
        self.name, self.number, self._tolerance = f"task{number}", number, tolerance

    def unmet(self, states: ObjectState) -> Array:
        """Each feature that has a goal, against it. A type that lacks one has zeros for both."""
        goals = [name for name in states.layout.columns if name.startswith("goal_")]
        gaps = [states[goal] - states[goal.removeprefix("goal_")] for goal in goals]
        return np.asarray(np.linalg.norm(gaps, axis=0) > self._tolerance)

    def satisfied(self, states: ObjectState) -> Array:
        """The environment's own test."""
        return np.asarray(~self.unmet(states).any(axis=1))

    def with_margin(self) -> "Rearrange":
        """Well inside that test."""
        return Rearrange(self.number, _AIM)


class Controller(GymSkill):
    """One of OGBench's Markovian oracles, pointed at the skill's parameters."""

    oracle: Any
    # The oracles need about half of these steps. Where they cannot finish, they would try for 200.
    patience = 120

    @abstractmethod
    def target(self, now: Moment, params: Array) -> dict[str, Any]:
        """The oracle's `privileged/target_*` entries."""

    def policy(self, now: Moment, params: Array) -> Iterator[Array]:
        """Until the oracle says that it is done."""
        oracle = self.oracle(env=now.env, min_norm=0.4)
        target = {f"privileged/target_{k}": v for k, v in self.target(now, params).items()}
        # It draws the pose that it ends in from NumPy's global generator.
        others = np.random.get_state()
        np.random.seed(int(now.rng.integers(2**32)))
        oracle.reset(now.observation, now.info)
        np.random.set_state(others)
        for _ in range(self.patience):
            yield oracle.select_action(now.observation, now.info | target)
            if oracle.done:
                return
        # The next skill must not find a cube or a handle in the hand.
        yield from [np.array([0, 0, 0, 0, -1])] * 3 + [np.array([0, 0, 1, 0, -1])] * 6
        raise SkillError(f"{self.name} did not end in {self.patience} steps")


class MoveCube(GymSkill):
    """Parameters: a cube, and where to let go of it. Whether either is free is learned."""

    name, branching = "move_cube", 16

    def __init__(self, low: Sequence[float], high: Sequence[float]) -> None:
        self._low, self._high = np.array(low), np.array(high)

    def parameter_space(self) -> Sequence[Parameter]:
        """Anywhere in the workspace."""
        point = [Parameter(f.name, f.low, f.high, feature=f.name) for f in POSITION]
        return [ObjectParameter("cube"), *point]

    def sample(self, states: ObjectState, rng: np.random.Generator) -> Array:
        """Any cube, to a point on the table, or at or above where some cube is."""
        cubes, count = states.of_type("cube"), len(states.values)
        places = np.column_stack(
            [rng.uniform(self._low, self._high, (count, 2)), [EDGE / 2] * count]
        )
        if len(cubes) > 1:
            beside = positions(states)[np.arange(count), rng.choice(cubes, count)]
            spread = rng.choice([0.003, 0.003, 0.01, 0.04], (count, 1))
            beside[:, :2] += spread * rng.standard_normal((count, 2))
            beside[:, 2] += EDGE * rng.choice([0, 1, 1, 1], count)
            places = np.where(rng.random((count, 1)) < 0.45, beside, places)
        places[:, 2] += EDGE * rng.choice(4, count, p=[0.88, 0.06, 0.03, 0.03])
        return self._within_range(rng.choice(cubes, count), places)

    def sample_near_goal(
        self, states: ObjectState, task: BaseTask, rng: np.random.Generator
    ) -> Array:
        """Any cube, to its goal."""
        count = len(states.values)
        cubes = rng.choice(states.of_type("cube"), count)
        return self._within_range(cubes, positions(states, "goal_")[np.arange(count), cubes])

    def precondition(self, states: ObjectState, params: Array) -> Array:
        """The object is a cube."""
        return np.isin(params[:, 0], states.of_type("cube"))

    def policy(self, now: Moment, params: Array) -> Iterator[Array]:
        """Cubes come first among the objects, so the index is the environment's too."""
        heading = self.heading(now.state, params)
        return PickAndPlace(now, int(params[0]), params[1:], heading).actions()

    def heading(self, state: ObjectState, params: Array) -> float:
        """Open the fingers along x or along y, whichever leaves them more room at both ends."""
        cubes = positions(state)[state.of_type("cube")]
        ends, others = (
            np.array([cubes[int(params[0])], params[1:]]),
            np.delete(cubes, int(params[0]), 0),
        )

        def room(axis: Array) -> float:
            fingers = np.vstack([ends + _FINGER_SPREAD * axis, ends - _FINGER_SPREAD * axis])
            offsets = others[:, None] - fingers
            gaps = np.linalg.norm(offsets[..., :2], axis=2)
            return float(gaps[offsets[..., 2] > -EDGE / 2].min(initial=2 * EDGE))

        return 0.0 if room(np.eye(3)[0]) >= room(np.eye(3)[1]) else np.pi / 2

    def _within_range(self, cubes: Array, places: Array) -> Array:
        low, high = np.array([(feature.low, feature.high) for feature in POSITION]).T
        return np.column_stack([cubes, places.clip(low, high)])


class ManipSpace(GymWorld):
    """The arm is no object: every controller lifts it clear at its end."""

    cubes: int

    def make(self) -> Any:
        """As registered; the size is only that of its pictures."""
        return gymnasium.make(self.env_id, width=360, height=360)

    def tasks(self) -> Sequence[BaseTask]:
        """`task1` to `task5`."""
        return [Rearrange(number) for number in range(1, 6)]

    def options(self, task: BaseTask) -> dict[str, Any]:
        """The task's number."""
        assert isinstance(task, Rearrange)
        return {"task_id": task.number}

    def succeeded(self, terminated: bool, info: dict[str, Any]) -> bool:
        """What the environment reports."""
        return bool(info["success"])

    def read_cubes(self, env: Any, info: dict[str, Any]) -> list[dict[str, Any]]:
        """The cubes, with the targets that the environment shows."""
        inner = env.unwrapped
        goals = inner.data.mocap_pos[inner._cube_target_mocap_ids]
        return [
            cube(
                i, info[f"privileged/block_{i}_pos"], _yaw(info[f"privileged/block_{i}_quat"]), goal
            )
            for i, goal in enumerate(goals)
        ]

    def write_cubes(self, env: Any, state: ObjectState, rng: np.random.Generator) -> None:
        """The cubes, and the arm at one of the poses that it may start from."""
        env.np_random = rng
        env.initialize_arm()
        for i in state.of_type("cube"):
            half = state["yaw"][i] / 2
            pose = [*positions(state)[i], np.cos(half), 0, 0, np.sin(half)]
            env.data.joint(f"object_joint_{i}").qpos[:] = pose
            env.data.mocap_pos[env._cube_target_mocap_ids[i]] = positions(state, "goal_")[i]


def cube(number: int, position: Any, yaw: float, goal: Any) -> dict[str, Any]:
    """One cube of a state."""
    names = [feature.name for feature in CUBE.features]
    own = dict(zip(names, [*position, yaw, *goal], strict=True))
    return {"name": f"cube{number}", "type": "cube", **own}


def _yaw(quaternion: Array) -> float:
    """Of a cube on any of its faces, to within a quarter turn."""
    w, x, y, z = quaternion
    axes = [
        (1 - 2 * (y * y + z * z), 2 * (x * y + w * z)),
        (2 * (x * y - w * z), 1 - 2 * (x * x + z * z)),
    ]
    along_x, along_y = max(axes, key=lambda axis: float(np.hypot(*axis)))
    return float((np.arctan2(along_y, along_x) + np.pi / 4) % (np.pi / 2) - np.pi / 4)

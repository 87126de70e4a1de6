"""Obstruction2D: a block must go onto a surface that up to four other blocks are in the way of."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sem_core import (
    Array,
    BaseSkill,
    BaseTask,
    Feature,
    GymSkill,
    Moment,
    ObjectParameter,
    ObjectState,
    ObjectType,
    Parameter,
    SkillError,
)
from sem_kinder.driving import LONGEST_ARM, TOOL_DEPTH, pose, straight_to
from sem_kinder.environments import KinderWorld

_LENGTH, _TABLE = 1.618, 0.1
# From the robot's centre to what it holds.
_REACH = LONGEST_ARM + TOOL_DEPTH + 0.008
_OVERHANG, _DROP, _HEADROOM = 0.028, 0.0005, 0.01
_SHAPE = [
    Feature("x", 0, _LENGTH, tolerance=0.01),
    Feature("width", 0.05, 0.25, constant=True, tolerance=0.01),
    Feature("height", 0.05, 0.2, constant=True, tolerance=0.01),
]
# The observation has the robot's 9 numbers, then 10 for the surface and for each block.
_ROBOT, _ARM, _VACUUM = 9, 4, 6
_X, _Y, _WIDTH, _HEIGHT = 0, 1, 8, 9
_SURFACE, _TARGET = 0, 1


def _rectangles(observation: Array) -> Array:
    return observation[_ROBOT:].reshape(-1, 10)


class OnSurface(BaseTask):
    """Both lower corners of the target block are on the surface."""

    name = "on_surface"

    def __init__(self, margin: float = 0.0) -> None:
        self._margin = margin

    def unmet(self, states: ObjectState) -> Array:
        """Only the target block has a goal."""
        x, width = states["x"], states["width"]
        room = (width[:, _SURFACE] - width[:, _TARGET]) / 2 - self._margin
        off = np.abs(x[:, _TARGET] - x[:, _SURFACE]) > room
        return np.asarray(off[:, None] & (np.arange(len(states.ids)) == _TARGET))

    def satisfied(self, states: ObjectState) -> Array:
        """The environment's own test."""
        return np.asarray(~self.unmet(states).any(axis=1))

    def with_margin(self) -> "OnSurface":
        """Two millimetres inside the edges."""
        return OnSurface(0.002)


class MoveBlock(GymSkill):
    """Parameters: a block, where to hold it from its middle, and where its middle is to go.

    Whether the gripper, the robot's body or the block then meets anything is learned.
    """

    name, branching = "move_block", 24

    def parameter_space(self) -> Sequence[Parameter]:
        """Anywhere on the table."""
        grasp = Parameter("grasp", -0.13, 0.13, feature="x", relative=True)
        return [ObjectParameter("block"), grasp, Parameter("to", 0, _LENGTH, feature="x")]

    def sample(self, states: ObjectState, rng: np.random.Generator) -> Array:
        """Any block, with the gripper somewhere over it, to any place."""
        count = len(states.values)
        blocks = rng.integers(_TARGET, len(states.ids), size=count)
        return self._with_grasps(states, blocks, rng.uniform(0, _LENGTH, count), rng)

    def sample_near_goal(
        self, states: ObjectState, task: BaseTask, rng: np.random.Generator
    ) -> Array:
        """The target block, to about the middle of the surface."""
        count = len(states.values)
        places = states["x"][:, _SURFACE] + rng.uniform(-0.02, 0.02, count)
        return self._with_grasps(states, np.full(count, _TARGET), places, rng)

    def _with_grasps(
        self, states: ObjectState, blocks: Array, places: Array, rng: np.random.Generator
    ) -> Array:
        reach = states["width"][np.arange(len(blocks)), blocks] / 2 + _OVERHANG
        return np.column_stack([blocks, rng.uniform(-reach, reach), places])

    def precondition(self, states: ObjectState, params: Array) -> Array:
        """The object is a block."""
        return np.asarray(params[:, 0] != _SURFACE)

    def policy(self, now: Moment, params: Array) -> Iterator[Array]:
        """Lift it, carry it over and lower it. If anything is in the way, put it back."""
        block = _rectangles(now.observation)[int(params[0])].astype(float)
        above = block[_HEIGHT] + _REACH
        grasp = np.array([block[_X] + block[_WIDTH] / 2 + params[1], block[_Y] + above])
        release = np.array([params[2] + params[1], _TABLE + _DROP + above])
        yield np.array([0, 0, 0, 0.1, 0])
        try:
            yield from _over_and_down(now, grasp, held=0)
            yield np.array([0, 0, 0, 0, 1])
            try:
                yield from _over_and_down(now, release, block[_HEIGHT])
            except SkillError:
                yield from _over_and_down(now, grasp + [0, _DROP], block[_HEIGHT])
                raise
        except SkillError:
            yield from _let_go(now)
            raise
        yield from _let_go(now)


def _clear_height(heights: Array) -> float:
    """Where the empty gripper passes over every block."""
    return float(_TABLE + heights[_TARGET:].max() + _HEADROOM + _REACH)


def _over_and_down(now: Moment, goal: Array, held: float) -> Iterator[Array]:
    """`held` is the height of the block in the gripper, or zero."""
    (x, y), travel = pose(now)[0], _clear_height(now.state["height"]) + held
    for point in ((x, max(y, travel)), (goal[0], travel), goal):
        yield from straight_to(now, np.array(point), vacuum=held > 0)


def _let_go(now: Moment) -> Iterator[Array]:
    yield np.zeros(5)
    yield from straight_to(now, np.array([pose(now)[0][0], _clear_height(now.state["height"])]))


class Obstruction(KinderWorld):
    """The robot is no object: the skill leaves it above everything."""

    obstructions: int
    family, picture_size = "obstruction", (485, 300)
    types = [
        ObjectType("surface", _SHAPE),
        ObjectType("block", _SHAPE),
    ]
    models = Path(__file__).parent / "obstruction_models"
    learning_config = Path(__file__).parent / "obstruction.yaml"

    def __init__(self) -> None:
        self.env_id = f"kinder/Obstruction2D-o{self.obstructions}-v0"

    def skills(self) -> Sequence[BaseSkill]:
        """Pick and place."""
        return [MoveBlock()]

    def tasks(self) -> Sequence[BaseTask]:
        """The environment's one task."""
        return [OnSurface()]

    def read(self, env: Any, observation: Array, info: dict[str, Any]) -> ObjectState:
        """From the observation alone, which gives each rectangle by its lower left corner."""
        left, widths, heights = _rectangles(observation)[:, [_X, _WIDTH, _HEIGHT]].astype(float).T
        return self._state(left + widths / 2, widths, heights)

    def write(
        self, env: Any, state: ObjectState, rng: np.random.Generator
    ) -> tuple[Any, dict[str, Any]]:
        """Through the environment's own `set_state`, with the robot anywhere above the table."""
        vector = env.get_state().copy()
        vector[:2] = rng.uniform(0.11, _LENGTH - 0.11), _clear_height(state["height"])
        shapes = state["x"] - state["width"] / 2, state["width"], state["height"]
        _rectangles(vector)[:, [_X, _WIDTH, _HEIGHT]] = np.column_stack(shapes)
        _rectangles(vector)[_TARGET:, _Y] = _TABLE + _DROP
        vector[[_ARM, _VACUUM]] = LONGEST_ARM, 0
        env.set_state(vector)
        return vector, {}

    def clear(self, env: Any, seed: int) -> None:
        """`write` sets everything, and a `reset` takes longer than a skill, so one is enough."""
        if not getattr(env, "was_cleared", False):
            super().clear(env, seed)
            env.was_cleared = True

    def training_state(self, rng: np.random.Generator) -> ObjectState:
        """Blocks of any size, most of them crowded round the surface."""
        spreads = np.full(self.obstructions + 2, rng.choice([0.2, 0.35, 1.0]))
        spreads[[_SURFACE, _TARGET]] = 0, 1
        while True:
            widths, heights = rng.uniform(0.05, 0.2, (2, len(spreads)))
            widths[_SURFACE], heights[_SURFACE] = widths[_TARGET] + rng.uniform(0.02, 0.05), _TABLE
            places = rng.normal(rng.uniform(0, _LENGTH), spreads)
            left, right = places - widths / 2, places + widths / 2
            apart = np.sort(left[_TARGET:])[1:] > np.sort(right[_TARGET:])[:-1]
            if apart.all() and left.min() > 0 and right.max() < _LENGTH:
                return self._state(places, widths, heights)

    def _state(self, places: Array, widths: Array, heights: Array) -> ObjectState:
        names = ["surface", "target", *(f"obstruction{i}" for i in range(self.obstructions))]
        return self.state(
            [
                {"name": name, "type": name if name == "surface" else "block"}
                | {"x": x, "width": width, "height": height}
                for name, x, width, height in zip(names, places, widths, heights, strict=True)
            ]
        )


class OneObstruction(Obstruction):
    """`obstruction-1`."""

    obstructions = 1


class TwoObstructions(Obstruction):
    """`obstruction-2`."""

    obstructions = 2


class ThreeObstructions(Obstruction):
    """`obstruction-3`."""

    obstructions = 3


class FourObstructions(Obstruction):
    """`obstruction-4`."""

    obstructions = 4

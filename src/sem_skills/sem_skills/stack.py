"""Put one object on another, or into a bowl."""

from collections.abc import Sequence

import numpy as np

from sem_core import Array, Parameter
from sem_tabletop import (
    BlockParameter,
    Box,
    Command,
    RegionTask,
    Skill,
    State,
    bottom,
    can_carry,
    carry,
    containers,
    depth_inside,
    top,
)

_SPOTS = np.column_stack([np.cos(np.arange(6) * np.pi / 3), np.sin(np.arange(6) * np.pi / 3)])
# Between a bowl's outside and the middle of the fingers, and what it holds; and over its bottom.
_FINGER_ROOM, _LOAD_ROOM, _BOWL_FLOOR = 0.038, 0.03, 0.006
# The tool stays within this much of the rim's height, where the bowl is widest.
_BELOW_RIM = 0.009
_STRAY = 0.005


class Stack(Skill):
    """Parameters: the object, from anywhere, and the one whose middle it goes on, or the bowl."""

    def parameter_space(self) -> Sequence[Parameter]:
        """Two blocks."""
        return [BlockParameter("block"), BlockParameter("onto")]

    def sample(self, states: State, rng: np.random.Generator) -> Array:
        """Any two, but often a bowl. Under a camera only bowls, since a stack hides things."""
        bowls, count = states.stands_as("bowl"), len(states.positions)
        params = np.zeros((count, 2))
        if not self.under_camera:
            params[:] = rng.integers(len(states.ids), size=(count, 2))
        if len(rows := np.flatnonzero(bowls.any(axis=1))):
            rows = rows[(rng.random(len(rows)) < 0.7) | self.under_camera]
            params[rows, 0] = rng.integers(len(states.ids), size=len(rows))
            params[rows, 1] = (bowls[rows] * rng.random(bowls[rows].shape)).argmax(axis=1)
        return params

    def sample_near_goal(
        self, states: State, task: object, rng: np.random.Generator
    ) -> Array | None:
        """A pair that the goal names."""
        goals = task.block_goals(states) if isinstance(task, RegionTask) else None
        pairs = [*goals.on, *goals.inside] if goals else []
        return rng.choice(np.array(pairs, float), len(states.positions)) if pairs else None

    def precondition(self, states: State, params: Array) -> Array:
        """They differ, a bowl has room for it, and there is room for the hand at both ends."""
        block, onto = params.astype(int).T
        target, wanted = _target(states, block, onto), block != onto
        wanted &= ~_lands_on_another(states, block, onto, target)
        if states.items:
            own, other = (states.boxes[np.arange(len(block)), k] for k in (block, onto))
            fits = (
                np.hypot(own[:, Box.SIZE_X], own[:, Box.SIZE_Y])
                < other[:, Box.SIZE_X] - 1.5 * _LOAD_ROOM
            )
            fits &= target[:, 2] - own[:, Box.HEIGHT] / 2 < top(other) + _BELOW_RIM
            fits &= containers(states)[np.arange(len(block)), block] != onto
            wanted &= fits | ~states.stands_as("bowl")[np.arange(len(block)), onto]
        return can_carry(self.cell, states, block, target, wanted)

    def policy(self, state: State, params: Array, stage: int) -> Sequence[Command]:
        """As for any other place."""
        block, onto = params[None].astype(int).T
        return carry(self.cell, state, block[0], _target(state.repeated(1), block, onto)[0])


def _lands_on_another(states: State, block: Array, onto: Array, target: Array) -> Array:
    """(N,) booleans: a neighbour of the support is so high and near that the load would meet it."""
    rows, boxes = np.arange(len(block)), states.boxes
    own = boxes[rows, block]
    reach = np.hypot(own[:, Box.SIZE_X], own[:, Box.SIZE_Y]) / 2 + _STRAY
    near = -depth_inside(target[:, None], boxes) < reach[:, None]
    near &= abs(top(boxes) - (target[:, 2] - own[:, Box.HEIGHT] / 2)[:, None]) < _STRAY
    near[rows, block] = near[rows, onto] = False
    return np.asarray(near.any(axis=1) & ~states.stands_as("bowl")[rows, onto])


def _target(states: State, block: Array, onto: Array) -> Array:
    rows = np.arange(len(block))
    heights = states.sizes[rows, block, 2] + states.sizes[rows, onto, 2]
    target = states.positions[rows, onto] + np.outer(heights / 2, [0, 0, 1])
    if len(i := np.flatnonzero(states.stands_as("bowl")[rows, onto])):
        target[i] = _in_bowl(states.rows(i), block[i], onto[i])
    return np.asarray(target)


def _in_bowl(states: State, block: Array, onto: Array) -> Array:
    """Where to let go: over the emptiest part of the bowl, as low as the fingers may go."""
    rows, boxes = np.arange(len(block)), states.boxes
    own, bowl, held = boxes[rows, block], boxes[rows, onto], containers(states) == onto[:, None]
    room = np.maximum(
        own[:, Box.SIZE_X] / 2 + _FINGER_ROOM,
        np.hypot(own[:, Box.SIZE_X], own[:, Box.SIZE_Y]) / 2 + _LOAD_ROOM,
    )
    spots = bowl[:, None, :2] + (bowl[:, Box.SIZE_X] / 2 - room).clip(0)[:, None, None] * _SPOTS
    gaps = np.linalg.norm(spots[:, :, None] - boxes[:, None, :, :2], axis=3)
    spot = spots[rows, np.where(held[:, None], gaps, 1.0).min(axis=2).argmax(axis=1)]
    floor = np.maximum(bottom(bowl) + _BOWL_FLOOR, np.where(held, top(boxes), -np.inf).max(axis=1))
    above_centre = np.maximum(0.004, own[:, Box.HEIGHT] / 2 - 0.024)
    return np.column_stack(
        [spot, np.maximum(floor + own[:, Box.HEIGHT] / 2, top(bowl) - _BELOW_RIM - above_centre)]
    )

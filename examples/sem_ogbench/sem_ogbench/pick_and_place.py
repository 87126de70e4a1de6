"""A pick-and-place controller for OGBench's arm.

OGBench's own cube oracle lets go up to 2 cm from its target while it still moves, and so often
knocks a stack over. This one moves straight down and up, and lets go at rest.
"""

from collections.abc import Callable, Generator, Iterator

import numpy as np

from sem_core import Array, Moment, SkillError

# What an action of 1 asks for: metres along each axis, and radians of yaw.
_ACTION_RANGE = np.array([0.05, 0.05, 0.05, 0.3])
_CARRYING_HEIGHT, _CLEAR_HEIGHT = 0.24, 0.25
# Tolerances in metres, except for _TURNED, which is in radians.
_ARRIVED, _ABOVE, _RISEN, _TURNED, _STALLED, _IN_HAND = 0.005, 0.025, 0.05, 0.2, 0.0005, 0.025
_MOST_STEPS, _GRIPPER_STEPS = 50, 3
_OPEN, _CLOSED = -1.0, 1.0


class PickAndPlace:
    """Moves one cube to `place`, with the fingers opening along `heading` if the cube allows."""

    def __init__(self, now: Moment, cube: int, place: Array, heading: float) -> None:
        self._now, self._place, self._heading = now, place, heading
        self._prefix = f"privileged/block_{cube}"
        self._yaw, self._grip = float(now.info["proprio/effector_yaw"][0]), _OPEN

    def actions(self) -> Iterator[Array]:
        """Yield actions until the hand is clear again.

        Raises:
            SkillError: The cube was not picked up.
        """
        # Turns that always take the shorter way would wind the wrist up to its limit.
        unwound = self._yaw + self._now.info["proprio/joint_pos"][-1]
        along = _nearest(self._heading, unwound, np.pi)
        self._yaw = _nearest(float(self._now.info[f"{self._prefix}_yaw"][0]), along, np.pi / 2)
        start = self._cube()
        yield from self._move(lambda: np.append(start[:2], _CARRYING_HEIGHT), _ABOVE)
        if (yield from self._descend(lambda: start)):
            yield from self._set_gripper(_CLOSED)
        yield from self._rise(_CARRYING_HEIGHT)
        if np.linalg.norm(self._cube() - self._hand()) > _IN_HAND:
            yield from self._set_gripper(_OPEN)
            raise SkillError("the cube was not picked up")
        self._yaw = along
        yield from self._move(lambda: np.append(self._over()[:2], _CARRYING_HEIGHT), _ABOVE)
        yield from self._descend(self._over)
        yield from self._set_gripper(_OPEN)
        yield from self._rise(_CLEAR_HEIGHT)

    def _hand(self) -> Array:
        return np.array(self._now.info["proprio/effector_pos"])

    def _cube(self) -> Array:
        return np.array(self._now.info[f"{self._prefix}_pos"])

    def _over(self) -> Array:
        """Where the hand must be for the cube that it holds to be at its place."""
        return np.asarray(self._place + self._hand() - self._cube())

    def _turn(self) -> float:
        info = self._now.info
        turn = self._yaw - info["proprio/effector_yaw"][0]
        return _nearest(turn, info["proprio/joint_pos"][-1], 2 * np.pi)

    def _towards(self, point: Array) -> Array:
        way = np.append(point - self._hand(), self._turn()) / _ACTION_RANGE
        way[:2] /= max(1.0, np.abs(way[:2]).max())
        return np.append(way.clip(-1, 1), self._grip)

    def _move(self, goal: Callable[[], Array], within: float) -> Iterator[Array]:
        for _ in range(_MOST_STEPS):
            if np.linalg.norm(goal() - self._hand()) < within and abs(self._turn()) < _TURNED:
                return
            yield self._towards(goal())

    def _rise(self, height: float) -> Iterator[Array]:
        top = np.append(self._hand()[:2], height)
        return self._move(lambda: top, _RISEN)

    def _descend(self, goal: Callable[[], Array]) -> Generator[Array, None, bool]:
        """Go down until the goal's height or something in the way; return whether it was near."""
        heights = [np.inf, np.inf]
        while (height := self._hand()[2]) > goal()[2] + _ARRIVED and len(heights) < _MOST_STEPS:
            if heights[-2] - height < _STALLED:
                break
            heights.append(height)
            yield self._towards(goal())
        return bool(height < goal()[2] + _IN_HAND / 2)

    def _set_gripper(self, grip: float) -> Iterator[Array]:
        self._grip, here = grip, self._hand()
        for _ in range(_GRIPPER_STEPS):
            yield self._towards(here)


def _nearest(angle: float, to: float, period: float) -> float:
    """Add whole periods to `angle`, so that it comes as near as it can to `to`."""
    return float(angle + period * np.rint((to - angle) / period))

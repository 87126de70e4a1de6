"""Drives KinDER's round robot across the floor, around the end of the stick."""

from collections.abc import Iterator

import numpy as np

from sem_core import Array, Moment, SkillError

RADIUS, LONGEST_ARM, TOOL_DEPTH = 0.1, 0.2, 0.005
STICK_WIDTH, STICK_LENGTH = 0.05, 1.25
ROOM, TABLE_EDGE = (3.5, 2.5), 1.25
UP = np.pi / 2
_STEP, _TURN = 0.05, np.pi / 16
_GAP = 0.003
# The retracted gripper's corners stand this far from the robot's centre.
TURNING_RADIUS = 0.113


def floor(margin: float = RADIUS + _GAP) -> tuple[Array, Array]:
    """The corners of where the robot's centre can be."""
    return np.array([margin, margin]), np.array([ROOM[0] - margin, TABLE_EDGE - RADIUS - _GAP])


def pose(now: Moment) -> tuple[Array, float, float]:
    """The robot's position, heading and arm length, from the front of the observation."""
    x, y, heading, _, arm = now.observation[:5]
    return np.array([x, y], float), float(heading), float(arm)


def face_up(now: Moment, vacuum: bool = False) -> Iterator[Array]:
    """Turn towards the table with the arm drawn in."""
    while abs(turn := (UP - pose(now)[1] + np.pi) % (2 * np.pi) - np.pi) > 1e-3:
        yield from _act(now, [0, 0, np.clip(turn, -_TURN, _TURN), -0.1, vacuum])


def straight_to(now: Moment, goal: Array, vacuum: bool = False) -> Iterator[Array]:
    """Drive in a line."""
    while (far := np.abs(way := goal - pose(now)[0]).max()) > 2e-4:
        yield from _act(now, [*(way * min(1, _STEP / far)), 0, 0, vacuum])


def around_stick_to(now: Moment, goal: Array) -> Iterator[Array]:
    """Drive there with nothing in the hand, passing below the stick if it is in the way."""
    state, here = now.state, pose(now)[0]
    stick = np.array([state[axis][state.index("stick")] for axis in "xy"])
    clear = TURNING_RADIUS + _GAP
    left, right, below = stick[0] - clear, stick[0] + STICK_WIDTH + clear, stick[1] - clear
    line = np.linspace(here, goal, 100)
    if ((line[:, 0] > left) & (line[:, 0] < right) & (line[:, 1] > below)).any():
        for end in (here, goal):
            if end[1] > below:
                side = left if end[0] < stick[0] + STICK_WIDTH / 2 else right
                corner = end[0] if left < end[0] < right else side
                yield from straight_to(now, np.clip([corner, below], *floor()))
    yield from straight_to(now, goal)


def _act(now: Moment, action: list[float]) -> Iterator[Array]:
    """One action. The environment ignores one that would end in a collision."""
    before = now.observation[:3].copy()
    yield np.array(action)
    if np.array_equal(before, now.observation[:3]):
        raise SkillError("the robot is blocked")

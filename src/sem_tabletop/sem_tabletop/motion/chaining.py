"""Joins one skill's motion to the next, so that the arm need not go home between them.

A policy is written from home to home. Where it leaves and returns through `free` waypoints, those
are only suggestions: the way back is cut short where the hand is clear of everything, and the next
way out begins there. Whatever cannot be done so is done through home.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import takewhile

import numpy as np

from sem_core import Array
from sem_core.errors import UnsafeMotionError
from sem_tabletop.manipulation.routes import TRAVEL_SPEED, across
from sem_tabletop.motion.arm import Arm
from sem_tabletop.motion.commands import MAX_OPENING, Command, Open, Waypoint
from sem_tabletop.motion.paths import NotClearError, Stance, is_home, plan_motion
from sem_tabletop.motion.sweep import Sweep
from sem_tabletop.motion.trajectory import Motion
from sem_tabletop.state import State
from sem_tabletop.workcell import Workcell


def plan_stage(
    cell: Workcell,
    commands: Sequence[Command],
    state: State,
    start: Stance,
    stays: bool,
    check: Callable[[Motion], object],
) -> tuple[Motion, Stance]:
    """Return the shortest motion for a stage that passes `check`, and where it ends.

    With `stays`, it may end away from home.

    Raises:
        UnsafeMotionError: Not even the way through home is safe.
    """
    short, cut = _cut_short(cell, commands) if stays else (list(commands), False)
    direct = _from_afar(cell, short, state, start) if start.clear else short
    if cut or start.clear:
        # From home, all but the last move is the same on the long way, and would fail there too.
        with suppress(UnsafeMotionError if start.clear else NotClearError):
            motion, end = plan_motion(cell, direct, state, start, ends_clear=cut)
            with suppress(UnsafeMotionError):
                check(motion)
                return motion, end
    motion, end = plan_motion(cell, commands, state, Stance.home(cell) if start.clear else start)
    motion = [*way_home(cell, state, start), *motion]
    check(motion)
    return motion, end


def way_home(cell: Workcell, state: State, start: Stance) -> Motion:
    """Return the motion from where a skill has left the hand; none if that is not in the open."""
    return plan_motion(cell, _homewards(cell, state, start), state, start)[0] if start.clear else []


def stance_near(cell: Workcell, state: State, position: Array) -> Stance:
    """Return the hand pointing down in the open, here or as little as can be towards home."""
    arm, sweep = Arm.of(cell), Sweep(cell, state, MAX_OPENING, avoid_objects=True)
    points = np.linspace(position, cell.home, 8, endpoint=False)
    angles, reached = arm.inverse(points, np.tile(Arm.DOWN, (len(points), 1, 1)))
    for point, q in zip(
        *(x[reached & arm.allows(angles, 0.1)] for x in (points, angles)), strict=True
    ):
        if not sweep.first_hit(q[None], roomy_between=[arm.home]):
            return Stance(Waypoint(point), q, clear=True)
    return Stance.home(cell)


def _cut_short(cell: Workcell, commands: Sequence[Command]) -> tuple[list[Command], bool]:
    """The commands up to the first free waypoint of their way home, if they have such a way."""
    if not (commands and isinstance(commands[-1], Waypoint) and is_home(cell, commands[-1])):
        return list(commands), False
    if not (hints := _hints(commands[-2::-1])):
        return list(commands), False
    return [*commands[: -1 - len(hints)], replace(hints[-1], free=False)], True


def _from_afar(
    cell: Workcell, commands: list[Command], state: State, start: Stance
) -> list[Command]:
    opening = list(takewhile(lambda command: isinstance(command, Open), commands))
    if not (hints := _hints(rest := commands[len(opening) :])):
        return [*_homewards(cell, state, start), *commands]
    return [*opening, *across(cell, state, start.hand, hints[-1]), *rest[len(hints) :]]


def _homewards(cell: Workcell, state: State, start: Stance) -> list[Waypoint]:
    home = Waypoint(cell.home, speed=TRAVEL_SPEED)
    return [*across(cell, state, start.hand, home)[:-1], home]


def _hints(commands: Sequence[Command]) -> list[Waypoint]:
    free = takewhile(lambda command: isinstance(command, Waypoint) and command.free, commands)
    return [command for command in free if isinstance(command, Waypoint)]

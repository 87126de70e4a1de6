"""Checks a whole motion before any of it is sent."""

import numpy as np

from sem_core import Array
from sem_core.errors import UnsafeMotionError
from sem_tabletop.motion.arm import Arm
from sem_tabletop.motion.commands import MAX_FORCE, MAX_OPENING, Grasp, Open, UseTool
from sem_tabletop.motion.sweep import Sweep
from sem_tabletop.motion.trajectory import Motion, Trajectory
from sem_tabletop.state import State
from sem_tabletop.workcell import Workcell

START_TOLERANCE_RAD = 0.03
_LONGEST_TOOL_S = 600.0


class MotionChecker:
    """Limits, continuity, and collisions of the arm and of what it carries."""

    def __init__(self, cell: Workcell) -> None:
        self._cell = cell

    def check(
        self, motion: Motion, start: Array, state: State, opening: float, avoid_blocks: bool = False
    ) -> None:
        """Raise `UnsafeMotionError` unless `motion` is safe from the measured `start` angles.

        The fingers begin `opening` metres apart. They may touch objects unless `avoid_blocks`;
        the rest of the arm may not. An object that is grasped goes with the hand.
        """
        sweep = Sweep(self._cell, state, opening, avoid_blocks, start)
        holding = False
        for part in motion:
            if isinstance(part, Trajectory):
                check_limits(part, start, Arm.of(self._cell))
                if hit := sweep.first_hit(part.path()):
                    raise UnsafeMotionError(hit)
                start = part.positions[-1]
            elif isinstance(part, UseTool):
                if not (callable(part.real) and 0 < part.timeout <= _LONGEST_TOOL_S):
                    raise UnsafeMotionError(
                        f"a tool needs a function, and a timeout of up to {_LONGEST_TOOL_S:g} s"
                    )
            else:
                _check_gripper(part)
                sweep.apply(part, start)
                holding = isinstance(part, Grasp)
        at_home = np.abs(start - Arm.of(self._cell).home).max() < START_TOLERANCE_RAD
        # The next motion begins here, with fingers that may open or close at once.
        for width in (0.0, MAX_OPENING) if at_home and not holding else ():
            sweep.apply(Open(width), start)
            if hit := sweep.hit_at_rest(start):
                raise UnsafeMotionError(hit)


def check_limits(trajectory: Trajectory, start: Array, arm: Arm) -> None:
    """Raise `UnsafeMotionError` unless the arm can follow it from `start`."""
    times, q = trajectory.times, trajectory.positions
    v, a = trajectory.velocities, trajectory.accelerations
    if not all(np.isfinite(values).all() for values in (times, q, v, a, start)):
        raise UnsafeMotionError("the trajectory holds NaN or infinite values")
    if len(times) < 2 or (np.diff(times) <= 0).any() or v[[0, -1]].any():
        raise UnsafeMotionError(
            "the trajectory's times must rise, and it must start and end at rest"
        )
    # The controller follows the curve between the points, so that is checked as well.
    fine = np.linspace(0, trajectory.duration, 4 * len(times))
    between, speeds = trajectory.sample(fine)
    q, v = np.vstack([q, between]), np.vstack([v, speeds])
    a = np.vstack([a, np.diff(speeds, axis=0) / fine[1]])
    problems = {
        "start away from its measured position": np.abs(q[:1] - start) > START_TOLERANCE_RAD,
        "leave its position limits": (q < arm.low) | (q > arm.high),
        "exceed its velocity limit": np.abs(v) > arm.model.velocity_limit(q, v),
        "exceed its acceleration limit": np.abs(a) > arm.model.acceleration,
    }
    for problem, where in problems.items():
        if where.any():
            raise UnsafeMotionError(f"joint {where.any(axis=0).argmax() + 1} would {problem}")


def _check_gripper(command: Open | Grasp) -> None:
    if not 0 <= command.width <= MAX_OPENING:
        raise UnsafeMotionError(f"the hand opens 0 to {MAX_OPENING} m, not {command.width:g}")
    if isinstance(command, Grasp) and not 0 < command.force <= MAX_FORCE:
        raise UnsafeMotionError(f"the hand grasps with up to {MAX_FORCE} N, not {command.force:g}")

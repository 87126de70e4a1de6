"""Checks a whole motion before any of it is sent."""

from dataclasses import dataclass

import numpy as np

from sem_core.errors import UnsafeMotionError
from sem_core.state import Array
from sem_tabletop.geometry import depth_inside
from sem_tabletop.motion import kinematics
from sem_tabletop.motion.commands import MAX_FORCE, MAX_OPENING, Grasp, Open, UseTool
from sem_tabletop.motion.paths import Motion
from sem_tabletop.motion.trajectory import Trajectory
from sem_tabletop.sim.snapshot import ARM, BIN, BLOCKS, FINGERS, TRAY, Bodies, snapshot_of
from sem_tabletop.state import State
from sem_tabletop.workcell import Workcell

START_TOLERANCE_RAD = 0.03
_CHECK_PERIOD = 0.02
_LONGEST_TOOL_S = 600.0
_WHILE_HOLDING = ("tray", "bin")


@dataclass(frozen=True)
class _Held:
    """The geoms' common name, and where in a snapshot the thing's pose is."""

    name: str = ""
    pose: slice | None = None


class MotionChecker:
    """Limits, continuity, and collisions of the arm and of what it carries."""

    def __init__(self, cell: Workcell) -> None:
        self._cell = cell

    def check(
        self, motion: Motion, start: Array, state: State, opening: float, avoid_blocks: bool = False
    ) -> None:
        """Raise `UnsafeMotionError` unless `motion` is safe from the measured `start` angles.

        The fingers begin `opening` metres apart. They may touch blocks unless `avoid_blocks`;
        the rest of the arm may not. A block that is grasped goes with the hand.
        """
        # MuJoCo is loaded only by the processes that check or simulate.
        from sem_tabletop.sim.collisions import collisions_in

        collisions = collisions_in(self._cell, Bodies.of(state))
        scene, held = snapshot_of(state, self._cell), _Held()
        for part in motion:
            if isinstance(part, Trajectory):
                check_limits(part, start)
                path = part.sample(np.arange(0, part.duration + _CHECK_PERIOD, _CHECK_PERIOD))[0]
                scene[FINGERS] = opening / 2
                scenes = self._scenes_along(path, scene, held)
                if hit := collisions.first(
                    scenes, held.name, avoid_blocks, self._riding(state, held)
                ):
                    tool = kinematics.forward(scenes[hit[0], None, ARM])[0][0].round(3).tolist()
                    raise UnsafeMotionError(f"{hit[1]} would hit {hit[2]} with the hand at {tool}")
                scene, start = scenes[-1], part.positions[-1]
            elif isinstance(part, UseTool):
                if not (callable(part.real) and 0 < part.timeout <= _LONGEST_TOOL_S):
                    raise UnsafeMotionError(
                        f"a tool needs a function, and a timeout of up to {_LONGEST_TOOL_S:g} s"
                    )
            else:
                _check_gripper(part)
                opening = part.width
                held = self._held_at(start, state) if isinstance(part, Grasp) else _Held()

    def _held_at(self, q: Array, state: State) -> _Held:
        cell, tool = self._cell, kinematics.forward(q[None])[0][0]
        for kind, name in cell.movable.items():
            if cell.solids[name]["handle"].contains(tool):
                return _Held(kind, TRAY if kind == "tray" else None)
        for k in np.flatnonzero(in_hand(state, tool))[:1]:
            first = BLOCKS.start + 7 * int(k)
            return _Held(f"block{k}", slice(first, first + 7))
        return _Held()

    def _riding(self, state: State, held: _Held) -> list[int]:
        """The blocks that go along with the tray or the bin, and so are not where they were."""
        if held.name not in _WHILE_HOLDING:
            return []
        zones = self._cell.zones_of(self._cell.movable[held.name])
        return list(np.flatnonzero(np.isin(self._cell.zones(state.positions), zones)))

    def _scenes_along(self, path: Array, scene: Array, held: _Held) -> Array:
        scenes = np.tile(scene, (len(path), 1))
        scenes[:, ARM] = path
        tool, rotation, _ = kinematics.forward(path)
        turns = rotation @ rotation[0].T
        if held.name == "bin":
            scenes[:, BIN] += np.arctan2(turns[:, 2, 1], turns[:, 1, 1])
        elif held.pose:
            poses = scenes[:, held.pose]
            poses[:, :3] = tool + turns @ (scene[held.pose][:3] - tool[0])
            poses[:, 3:] = _turned(turns, scene[held.pose][3:])
        return scenes


def in_hand(state: State, tool: Array) -> Array:
    """(K,) booleans: the blocks that reach around the tool's centre point."""
    level = np.abs(state.positions[:, 2] - tool[2]) < state.sizes[:, 2] / 2 + 0.006
    return np.asarray(level & (depth_inside(tool, state.values) > -0.005))


def _turned(turns: Array, quaternion: Array) -> Array:
    """A (w, x, y, z) quaternion after each of (T, 3, 3) rotations by less than half a turn."""
    w = np.sqrt((1 + np.trace(turns, axis1=1, axis2=2)).clip(min=1e-9)) / 2
    axis = (turns - turns.transpose(0, 2, 1))[:, [2, 0, 1], [1, 2, 0]] / (4 * w[:, None])
    vector = np.outer(w, quaternion[1:]) + quaternion[0] * axis + np.cross(axis, quaternion[1:])
    return np.column_stack([w * quaternion[0] - axis @ quaternion[1:], vector])


def check_limits(trajectory: Trajectory, start: Array) -> None:
    """Raise `UnsafeMotionError` unless both the Panda and the FR3 can follow it from `start`."""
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
        "leave its position limits": (q < kinematics.POSITION_LOW) | (q > kinematics.POSITION_HIGH),
        "exceed its velocity limit": np.abs(v) > kinematics.velocity_limit(q, v),
        "exceed its acceleration limit": np.abs(a) > kinematics.ACCELERATION_LIMIT,
    }
    for problem, where in problems.items():
        if where.any():
            raise UnsafeMotionError(f"joint {where.any(axis=0).argmax() + 1} would {problem}")


def _check_gripper(command: Open | Grasp) -> None:
    if not 0 <= command.width <= MAX_OPENING:
        raise UnsafeMotionError(f"the hand opens 0 to {MAX_OPENING} m, not {command.width:g}")
    if isinstance(command, Grasp) and not 0 < command.force <= MAX_FORCE:
        raise UnsafeMotionError(f"the hand grasps with up to {MAX_FORCE} N, not {command.force:g}")

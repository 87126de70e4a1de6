"""Checks a whole motion before any of it is sent."""

import mujoco
import numpy as np

from sem_core.errors import UnsafeMotionError
from sem_core.state import Array, State
from sem_core.tabletop.motion import kinematics
from sem_core.tabletop.motion.commands import MAX_FORCE, MAX_OPENING, Grasp, Open, UseTool
from sem_core.tabletop.motion.paths import Motion
from sem_core.tabletop.motion.trajectory import Trajectory
from sem_core.tabletop.sim.mjcf import build_model
from sem_core.tabletop.sim.snapshot import ARM, BIN, FINGERS, TRAY, snapshot_of
from sem_core.tabletop.workcell import Workcell

START_TOLERANCE_RAD = 0.03
_CHECK_PERIOD = 0.02
_LONGEST_TOOL_S = 600.0
# The tray is pressed against its stops on purpose, by a little less than this.
_ALLOWED_DEPTH = {"tray": 0.004}
_World = tuple[mujoco.MjModel, mujoco.MjData, Array]


class MotionChecker:
    """Limits, continuity, and collisions of the arm and a carried tray with the workcell."""

    def __init__(self, cell: Workcell) -> None:
        self._cell = cell
        self._worlds: dict[tuple[int, float, str, bool], _World] = {}

    def check(
        self, motion: Motion, start: Array, state: State, opening: float, avoid_blocks: bool = False
    ) -> None:
        """Raise `UnsafeMotionError` unless `motion` is safe from the measured `start` angles.

        The fingers begin `opening` metres apart. They may touch blocks unless `avoid_blocks`;
        what a skill does to the blocks is its own business.
        """
        scene = snapshot_of(state, self._cell)
        scene[FINGERS] = opening / 2
        held = ""
        for part in motion:
            if isinstance(part, Trajectory):
                check_limits(part, start)
                path = part.sample(np.arange(0, part.duration + _CHECK_PERIOD, _CHECK_PERIOD))[0]
                scenes = self._scenes_along(path, scene, held)
                self._check_collisions(scenes, state, held, avoid_blocks)
                scene, start = scenes[-1], part.positions[-1]
            elif isinstance(part, UseTool):
                if not (callable(part.real) and 0 < part.timeout <= _LONGEST_TOOL_S):
                    raise UnsafeMotionError(
                        f"a tool needs a function, and a timeout of up to {_LONGEST_TOOL_S:g} s"
                    )
            else:
                _check_gripper(part)
                scene[FINGERS] = part.width / 2
                held = self._fixture_at(start) if isinstance(part, Grasp) else ""

    def _fixture_at(self, q: Array) -> str:
        tool = kinematics.forward(q[None])[0][0]
        grasped = (n for n in ("tray", "bin") if self._cell.solids[n]["handle"].contains(tool))
        return next(grasped, "")

    def _scenes_along(self, path: Array, scene: Array, held: str) -> Array:
        scenes = np.tile(scene, (len(path), 1))
        scenes[:, ARM] = path
        tool, rotation, _ = kinematics.forward(path)
        turns = rotation @ rotation[0].T
        if held == "bin":
            scenes[:, BIN] += np.arctan2(turns[:, 2, 1], turns[:, 1, 1])
        elif held == "tray":
            poses, turn = scenes[:, TRAY], np.empty(4)
            poses[:, :3] = tool + turns @ (scene[TRAY][:3] - tool[0])
            for pose, matrix in zip(poses, turns, strict=True):
                mujoco.mju_mat2Quat(turn, matrix.ravel())
                mujoco.mju_mulQuat(pose[3:], turn, scene[TRAY][3:])
        return scenes

    def _check_collisions(self, scenes: Array, state: State, held: str, avoid_blocks: bool) -> None:
        key = len(state.ids), state.size, held, avoid_blocks
        if key not in self._worlds:
            self._worlds[key] = self._world(state, held, avoid_blocks)
        model, data, forbidden = self._worlds[key]
        names = [model.geom(i).name for i in range(model.ngeom)]
        allowance = np.array([_ALLOWED_DEPTH.get(name.split("_")[0], 0.0) for name in names])
        for scene in scenes:
            data.qpos[:] = scene
            mujoco.mj_kinematics(model, data)
            mujoco.mj_collision(model, data)
            if not data.ncon:
                continue
            a, b = data.contact.geom.T
            hits = forbidden[a, b] & (-data.contact.dist > np.maximum(allowance[a], allowance[b]))
            for hit in np.flatnonzero(hits):
                tool = kinematics.forward(scene[None, ARM])[0][0].round(3).tolist()
                raise UnsafeMotionError(
                    f"{names[a[hit]]} would hit {names[b[hit]]} with the hand at {tool}"
                )

    def _world(self, state: State, held: str, avoid_blocks: bool) -> _World:
        model = build_model(self._cell, state.colors, state.size, self_collision=True)
        names = [model.geom(i).name for i in range(model.ngeom)]
        forbidden = np.array([[_forbidden(a, b, held, avoid_blocks) for a in names] for b in names])
        # Things that only rest on each other need not be tested against each other.
        model.geom_contype[~forbidden.any(axis=0)] = 0
        return model, mujoco.MjData(model), forbidden | forbidden.T


def _forbidden(mover: str, other: str, held: str, avoid_blocks: bool) -> bool:
    if "finger" in mover:
        free = "finger" in other or (other.startswith("block") and not avoid_blocks)
        return not (free or other == f"{held}_handle")
    if mover.startswith(("link", "hand")):
        neighbours = {mover, other} == {"link0", "link1"}
        return not neighbours and (avoid_blocks or not other.startswith("block"))
    return held == "tray" and mover.startswith("tray") and other.startswith(("table", "bin"))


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

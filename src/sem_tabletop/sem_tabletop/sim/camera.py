"""A simulated RGB-D camera, with depth noise, holes, shadows and light that changes."""

import importlib
import os
from functools import cache
from typing import Any

import mujoco
import numpy as np
from scipy.spatial.transform import Rotation

from sem_core import Array
from sem_core.errors import InputError
from sem_core.toolkit import INSTALL_GL, gl_library
from sem_tabletop.motion.arm import Arm
from sem_tabletop.perception.detection import envelope
from sem_tabletop.sim.mjcf import build_model
from sem_tabletop.sim.snapshot import Bodies
from sem_tabletop.vision.cameras import Frame, Intrinsics, Mount
from sem_tabletop.workcell import Workcell

WIDTH, HEIGHT, _FOCAL = 1280, 720, 930.0
FIELD = tuple((np.array([-WIDTH, -HEIGHT, WIDTH, HEIGHT]) / (2 * _FOCAL)).tolist())
_DEPTH_NOISE_AT_1_M, _COLOR_NOISE = 0.001, 3.0
_HOLES, _EDGE_JUMP, _LOST_AT_EDGES = 400, 0.015, 0.4
_SLACK, _LONGEST_IN_VIEW, _LEAST_RANGE = 64, 0.9, 0.18


def mounted(cell: Workcell, seed: int | None = None) -> Array:
    """(4, 4): above the cell's front edge, looking back at it; with a seed, a little otherwise."""
    space = envelope(cell)
    middle, width = space.center, (space.high - space.low)[1]
    eye = np.array([space.high[0] - 0.06, middle[1] - 0.06, cell.table.z + max(0.85 * width, 0.9)])
    target, over_the_edge = np.array([*middle[:2], cell.table.z]), eye[:2].copy()
    for shelf in list(cell.shelves.values())[:1]:
        eye[:2] -= 0.25 * np.array([np.cos(shelf.inward), np.sin(shelf.inward)])
    if (length := (space.high - space.low)[0]) > _LONGEST_IN_VIEW:
        # A long cell needs a camera higher up, which looks halfway between its two ends.
        height = 1.18 * length
        eye[:2] += 0.9 * (eye[:2] - over_the_edge) - [0.1 * length, 0]
        eye[2] = cell.table.z + height
        ends = np.arctan((eye[0] - np.array([space.low[0] + 0.05, space.high[0] - 0.02])) / height)
        target[0] = eye[0] - height * np.tan(ends.mean())
    ahead = (target - eye) / np.linalg.norm(target - eye)
    right = np.array([0, 1.0, 0]) - ahead[1] * ahead
    right /= np.linalg.norm(right)
    pose = np.eye(4)
    pose[:3] = np.column_stack([right, np.cross(ahead, right), ahead, eye])
    if seed is not None:
        rng = np.random.default_rng([seed, 6])
        pose[:3, :3] = pose[:3, :3] @ Rotation.from_rotvec(rng.uniform(-0.04, 0.04, 3)).as_matrix()
        pose[:3, 3] += rng.uniform(-0.03, 0.03, 3)
    return pose


def on_the_wrist(seed: int | None = None) -> Array:
    """(4, 4), in the hand's frame: beside the palm, looking along the fingers."""
    pose = np.eye(4)
    pose[:3] = np.array([[0, -1, 0, 0.055], [1, 0, 0, 0], [0, 0, 1, -0.06]])
    if seed is not None:
        rng = np.random.default_rng([seed, 8])
        pose[:3, :3] = pose[:3, :3] @ Rotation.from_rotvec(rng.uniform(-0.04, 0.04, 3)).as_matrix()
        pose[:3, 3] += rng.uniform(-0.004, 0.004, 3)
    return pose


def mounts(cell: Workcell, fixed: bool, wrist: bool, seed: int | None = None) -> list[Mount]:
    """The simulated cameras, as they have been calibrated."""
    return [Mount(mounted(cell, seed))] * fixed + [Mount(on_the_wrist(seed), True)] * wrist


def bumped(mount: Mount, seed: int) -> Mount:
    """The camera after a knock, which has turned it by one to three degrees."""
    rng, pose = np.random.default_rng([seed, 10]), mount.pose.copy()
    axis = rng.standard_normal(3)
    turn = axis / np.linalg.norm(axis) * np.radians(rng.uniform(1, 3))
    pose[:3, :3] = pose[:3, :3] @ Rotation.from_rotvec(turn).as_matrix()
    return Mount(pose, mount.on_hand)


def lens_of(size: tuple[int, int]) -> Intrinsics:
    """For an image of this width and height. At any size, it sees as far to either side."""
    focal = _FOCAL * size[0] / WIDTH
    return Intrinsics(focal, focal, (size[0] - 1) / 2, (size[1] - 1) / 2)


def check_gl() -> str:
    """The library that draws off screen here."""
    if not (library := gl_library()):
        raise InputError(f"the simulated camera needs an off-screen GL library; {INSTALL_GL}")
    return library


@cache
def _gl_context() -> Any:
    os.environ["PYOPENGL_PLATFORM"] = library = check_gl()
    return importlib.import_module(f"mujoco.{library}").GLContext(WIDTH, HEIGHT)


@cache
def _noise() -> Array:
    """Drawn once and shifted for each frame, which is many times quicker than drawing anew."""
    return np.random.default_rng(0).standard_normal(
        (HEIGHT + _SLACK, WIDTH + _SLACK, 3), np.float32
    )


class Camera:
    """One episode's. All cameras of a process must be used from one thread."""

    def __init__(
        self,
        cell: Workcell,
        bodies: Bodies,
        colors: tuple[str, ...],
        mount: Mount,
        seed: int,
        size: tuple[int, int] = (WIDTH, HEIGHT),
    ) -> None:
        self._size, self._lens, self._arm = size, lens_of(size), Arm.of(cell)
        self._rng, self._mount = np.random.default_rng([seed, 7]), mount
        self._model = model = build_model(cell, bodies, colors)
        model.vis.global_.offwidth, model.vis.global_.offheight = WIDTH, HEIGHT
        model.vis.quality.shadowsize, model.light_castshadow[0] = 1024, True
        model.light_pos[0, :2] += self._rng.uniform(-0.6, 0.6, 2)
        model.light_dir[0] = np.array([0.45, -0.15, 0]) - model.light_pos[0]
        model.light_dir[0] /= np.linalg.norm(model.light_dir[0])
        _gl_context().make_current()
        self._data, self._scene = mujoco.MjData(model), mujoco.MjvScene(model, 500)
        self._context = mujoco.MjrContext(model, mujoco.mjtFontScale.mjFONTSCALE_50)
        self._context.readDepthMap = mujoco.mjtDepthMap.mjDEPTH_ZERONEAR
        self._drawn: tuple[Array, Array, Array] | None = None

    def place_obstacle(self, number: int, position: Array) -> None:
        """Move one of the model's obstacles."""
        if ((geom := self._model.geom(f"obstacle{number}")).pos != position).any():
            geom.pos, self._drawn = position, None

    def frame(self, snapshot: Array) -> Frame:
        """A new frame of the cell in this snapshot."""
        if self._drawn is None or np.abs(self._drawn[0] - snapshot).max() > 1e-4:
            self._drawn = snapshot.copy(), *self._draw(snapshot)
        (_, color, depth), rng = self._drawn, self._rng
        width, height = self._size
        row, column = rng.integers(_SLACK, size=2)
        noise = _noise()[row : row + height, column : column + width]
        light = (rng.uniform(0.7, 1.1) * rng.uniform(0.95, 1.05, 3)).astype(np.float32)
        color = (color * light + _COLOR_NOISE * noise).clip(0, 255).astype(np.uint8)
        edges = np.abs(np.diff(depth, axis=1, prepend=depth[:, :1])) > _EDGE_JUMP
        depth = np.round(depth + _DEPTH_NOISE_AT_1_M * depth**2 * noise[::-1, :, 0], 3)
        depth[depth < _LEAST_RANGE] = 0
        depth[edges] *= rng.random(edges.sum()) > _LOST_AT_EDGES
        for row, column, side in rng.integers([0, 0, 2], [height, width, 8], (_HOLES, 3)):
            depth[row : row + side, column : column + side] = 0
        return Frame(color, depth, self._lens)

    def _draw(self, snapshot: Array) -> tuple[Array, Array]:
        model, data, scene = self._model, self._data, self._scene
        data.qpos[:] = snapshot
        mujoco.mj_kinematics(model, data)
        mujoco.mj_camlight(model, data)
        everything = mujoco.mjtCatBit.mjCAT_ALL
        mujoco.mjv_updateScene(
            model, data, mujoco.MjvOption(), None, mujoco.MjvCamera(), everything, scene
        )
        (width, height), near, far = self._size, 0.03, 4.0
        pose = self._mount.pose_at(self._arm, snapshot[self._arm.joints])
        for eye in scene.camera:
            eye.pos, eye.forward, eye.up = pose[:3, 3], pose[:3, 2], -pose[:3, 1]
            eye.frustum_near, eye.frustum_far, eye.frustum_center = near, far, 0
            eye.frustum_top = near * height / 2 / self._lens.fx
            eye.frustum_bottom = -eye.frustum_top
        scene.lights[0].dir = pose[:3, 2]
        mujoco.mjr_setBuffer(mujoco.mjtFramebuffer.mjFB_OFFSCREEN, self._context)
        view = mujoco.MjrRect(0, 0, width, height)
        color, depth = np.empty((height, width, 3), np.uint8), np.empty((height, width), np.float32)
        mujoco.mjr_render(view, scene, self._context)
        mujoco.mjr_readPixels(color, depth, view, self._context)
        return color[::-1].copy(), near / (1 - depth[::-1] * np.float32(1 - near / far))

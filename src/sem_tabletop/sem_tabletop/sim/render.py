"""Off-screen pictures of the cell."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from sem_core import Array
from sem_tabletop.perception.detection import envelope
from sem_tabletop.sim.snapshot import Bodies
from sem_tabletop.workcell import Workcell

_MOST_PICTURES, _FRAMES_PER_PICTURE = 160, 3


def render(
    cell: Workcell, bodies: Bodies, colors: Sequence[str], frames: Array, width: int = 480
) -> Iterator[Array]:
    """Pictures of some of (T, ...) snapshots, the first and the last among them.

    MuJoCo must have been imported with a GL library chosen; see `support.drawing`.
    """
    import mujoco

    from sem_tabletop.sim.mjcf import build_model

    model = build_model(cell, bodies, colors, dressed=True)
    model.vis.headlight.ambient[:], model.vis.quality.offsamples = 0.35, 4
    model.vis.global_.offwidth, model.vis.global_.offheight = width, width * 3 // 4
    data, count = mujoco.MjData(model), min(_MOST_PICTURES, len(frames) // _FRAMES_PER_PICTURE + 1)
    with mujoco.Renderer(model, width * 3 // 4, width) as renderer:
        for index in np.linspace(0, len(frames) - 1, count).astype(int):
            data.qpos[:] = frames[index]
            mujoco.mj_forward(model, data)
            renderer.update_scene(data, _camera(mujoco.MjvCamera(), cell))
            yield renderer.render()


def _camera(camera: Any, cell: Workcell) -> Any:
    space = envelope(cell)
    camera.lookat[:] = space.center[0] - 0.03, space.center[1], 0.15
    camera.distance, camera.elevation = max(1.35, 1.2 * (space.high - space.low)[:2].max()), -30
    # From in front, and from the side that the first shelf opens to.
    inward = next((shelf.inward for shelf in cell.shelves.values()), np.pi - 0.15)
    camera.azimuth = 180 + np.degrees(np.arctan2(-np.sin(inward), 1.3 - np.cos(inward)))
    return camera

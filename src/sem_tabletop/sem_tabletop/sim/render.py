"""Off-screen pictures of the cell."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from sem_core.state import Array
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

    model = build_model(cell, bodies, colors)
    model.vis.global_.offwidth, model.vis.global_.offheight = width, width * 3 // 4
    data, count = mujoco.MjData(model), min(_MOST_PICTURES, len(frames) // _FRAMES_PER_PICTURE + 1)
    with mujoco.Renderer(model, width * 3 // 4, width) as renderer:
        for index in np.linspace(0, len(frames) - 1, count).astype(int):
            data.qpos[:] = frames[index]
            mujoco.mj_forward(model, data)
            renderer.update_scene(data, _camera(mujoco.MjvCamera(), cell))
            yield renderer.render()


def _camera(camera: Any, cell: Workcell) -> Any:
    rows = cell.solid_rows
    low, high = (
        (rows[:, :3] - rows[:, 4:] / 2).min(axis=0),
        (rows[:, :3] + rows[:, 4:] / 2).max(axis=0),
    )
    camera.lookat[:] = (low[0] + high[0]) / 2 - 0.06, (low[1] + high[1]) / 2, 0.08
    camera.distance, camera.azimuth, camera.elevation = (
        max(1.2, 1.15 * (high - low).max()),
        172,
        -42,
    )
    return camera

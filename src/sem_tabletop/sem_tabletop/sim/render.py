"""Off-screen pictures of the cell."""

import textwrap
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from PIL import Image, ImageDraw

from sem_core import Array
from sem_tabletop.perception.detection import envelope
from sem_tabletop.sim.snapshot import Bodies
from sem_tabletop.sim.staging import font
from sem_tabletop.workcell import Workcell

_MOST_PICTURES, _FRAMES_PER_PICTURE = 160, 3
_COLUMNS = 68


def render(
    cell: Workcell,
    bodies: Bodies,
    colors: Sequence[str],
    frames: Array,
    width: int = 480,
    captions: Sequence[str] = (),
) -> Iterator[Array]:
    """Pictures of some of (T, ...) snapshots, the first and the last among them.

    Each snapshot may have a caption of two lines: the first is written above, and the second below.
    MuJoCo must have been imported with a GL library chosen; see `support.drawing`.
    """
    import mujoco

    from sem_tabletop.sim.mjcf import build_model

    model = build_model(cell, bodies, colors, dressed=True)
    model.vis.headlight.ambient[:], model.vis.quality.offsamples = 0.35, 4
    model.vis.quality.shadowsize = 2048
    model.vis.global_.offwidth, model.vis.global_.offheight = width, width * 3 // 4
    data, count = mujoco.MjData(model), min(_MOST_PICTURES, len(frames) // _FRAMES_PER_PICTURE + 1)
    with mujoco.Renderer(model, width * 3 // 4, width) as renderer:
        for index in np.linspace(0, len(frames) - 1, count).astype(int):
            data.qpos[:] = frames[index]
            mujoco.mj_forward(model, data)
            renderer.update_scene(data, _camera(mujoco.MjvCamera(), cell))
            picture = renderer.render()
            yield _captioned(picture, captions[index]) if captions else picture


def _captioned(pixels: Array, caption: str) -> Array:
    picture, (goal, _, step) = Image.fromarray(pixels), caption.partition("\n")
    draw, (width, height) = ImageDraw.Draw(picture), picture.size
    goal = textwrap.fill(goal, _COLUMNS, max_lines=3)
    for text, size, y, anchor in ((goal, 42, 0.02, "ma"), (step, 28, 0.97, "md")):
        place, letters = (width / 2, y * height), font(width // size)
        left, top, right, bottom = draw.textbbox(place, text, letters, anchor, align="center")
        if text:
            draw.rounded_rectangle((left - 10, top - 6, right + 10, bottom + 6), 6, (30, 33, 40))
            draw.text(place, text, "white", letters, anchor, align="center")
    return np.asarray(picture)


def _camera(camera: Any, cell: Workcell) -> Any:
    space = envelope(cell)
    camera.lookat[:] = space.center[0] - 0.03, space.center[1], 0.17
    camera.distance, camera.elevation = max(1.6, 1.45 * (space.high - space.low)[:2].max()), -30
    # From in front, and from the side that the first shelf opens to.
    inward = next((shelf.inward for shelf in cell.shelves.values()), np.pi - 0.15)
    camera.azimuth = 180 + np.degrees(np.arctan2(-np.sin(inward), 1.3 - np.cos(inward)))
    return camera

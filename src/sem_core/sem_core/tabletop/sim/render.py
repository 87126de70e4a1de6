"""Off-screen pictures of a simulation."""

import ctypes.util
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from sem_core.errors import UnavailableError
from sem_core.state import Array, State
from sem_core.tabletop.workcell import Workcell

_FRAME_MS = 80
_MAX_FRAMES = 160
_DEADLINE_S = 300
_INSTALL = "install it with: sudo apt-get install libosmesa6"


def write_gif(path: Path, frames: Array, state: State, cell: Workcell) -> None:
    """Draw (T, ...) snapshots of `state`'s blocks as an animation.

    Drawing has its own process: MuJoCo picks its GL library at import, and a bad one can crash.
    """
    libraries = (("osmesa", "OSMesa"), ("egl", "EGL"))
    found = [name for name, library in libraries if ctypes.util.find_library(library)]
    chosen = os.environ.get("SEM_GL") or next(iter(found), None)
    if chosen is None:
        raise UnavailableError(f"no GIF: no off-screen GL library was found; {_INSTALL}")
    keep = np.linspace(0, len(frames) - 1, min(_MAX_FRAMES, len(frames) // 4 + 1)).astype(int)
    with tempfile.TemporaryDirectory() as folder:
        job = Path(folder) / "job.npz"
        cell_json = cell.model_dump_json()
        np.savez(job, frames=frames[keep], colors=state.colors, size=state.size, cell=cell_json)
        command = [sys.executable, "-m", __name__, str(job), str(path)]
        environment = {**os.environ, "MUJOCO_GL": chosen}
        try:
            done = subprocess.run(
                command, env=environment, capture_output=True, text=True, timeout=_DEADLINE_S
            )
        except subprocess.TimeoutExpired:
            raise UnavailableError(f"no GIF: drawing took over {_DEADLINE_S} s") from None
    if done.returncode:
        cause = (done.stderr.strip().splitlines() or ["the renderer crashed"])[-1]
        raise UnavailableError(f"no GIF: {cause}. If the GL library is missing, {_INSTALL}")


def _draw(job_file: str, gif: str) -> None:
    import mujoco
    from PIL import Image

    from sem_core.tabletop.sim.mjcf import build_model

    job = np.load(job_file)
    cell = Workcell.model_validate_json(str(job["cell"]))
    model = build_model(cell, job["colors"].tolist(), float(job["size"]))
    data, camera = mujoco.MjData(model), mujoco.MjvCamera()
    camera.lookat[:], camera.distance = (0.36, -0.17, 0.08), 1.35
    camera.azimuth, camera.elevation = 172, -42
    pictures = []
    with mujoco.Renderer(model, 360, 480) as renderer:
        for frame in job["frames"]:
            data.qpos[:] = frame
            mujoco.mj_forward(model, data)
            renderer.update_scene(data, camera)
            pictures.append(Image.fromarray(renderer.render()))
    # One palette for all frames lets the GIF store only what changes.
    sample = Image.fromarray(
        np.vstack([np.array(pictures[i]) for i in (0, len(pictures) // 2, -1)])
    )
    palette = sample.quantize(128, Image.Quantize.MAXCOVERAGE)
    first, *rest = (p.quantize(palette=palette, dither=Image.Dither.NONE) for p in pictures)
    durations = [_FRAME_MS] * len(rest) + [1500]
    first.save(gif, "GIF", save_all=True, append_images=rest, duration=durations, loop=0)


if __name__ == "__main__":
    _draw(*sys.argv[1:])

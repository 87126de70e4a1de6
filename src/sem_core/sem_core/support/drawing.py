"""Pictures and GIFs, drawn by a process of their own.

MuJoCo picks its GL library at import, and a bad one can crash the process.
"""

import ctypes.util
import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np

from sem_core.errors import UnavailableError
from sem_core.state import Array

_FRAME_MS, _SLOW_FRAME_MS, _LAST_FRAME_MS = 80, 700, 1500
_DEADLINE_S, _DRAWS_NOTHING = 300, "this world draws nothing"
INSTALL_GL = "install it with: sudo apt-get install libosmesa6"


def gl_library() -> str | None:
    """The value of `MUJOCO_GL` that draws off screen here, if any does."""
    libraries = (("osmesa", "OSMesa"), ("egl", "EGL"))
    found = (name for name, library in libraries if ctypes.util.find_library(library))
    chosen = os.environ.get("SEM_GL", "")
    return chosen if chosen not in ("", "disable") else next(found, None)


def draw(path: Path, pictures: Callable[[], Iterable[Array]]) -> None:
    """Write what `pictures`, which must pickle, returns: as a GIF, or as one image."""
    library = gl_library()
    try:
        done = subprocess.run(
            [sys.executable, "-m", __name__, str(path)],
            input=pickle.dumps(pictures),
            env={**os.environ, "MUJOCO_GL": library or "disable"},
            capture_output=True,
            timeout=_DEADLINE_S,
        )
    except subprocess.TimeoutExpired:
        raise UnavailableError(f"no picture: drawing took over {_DEADLINE_S} s") from None
    if done.returncode:
        said = done.stderr.decode(errors="replace").strip().splitlines()
        cause = (said or ["the renderer crashed"])[-1]
        if not library and _DRAWS_NOTHING not in cause:
            cause = f"there is no off-screen GL library; {INSTALL_GL}"
        raise UnavailableError(f"no picture: {cause}")


def _write(path: str, arrays: Iterable[Array]) -> None:
    from PIL import Image

    if not (pictures := [Image.fromarray(np.asarray(array, np.uint8)) for array in arrays]):
        sys.exit(_DRAWS_NOTHING)
    if len(pictures) == 1 and not path.lower().endswith(".gif"):
        pictures[0].save(path, None if Path(path).suffix else "PNG")
        return
    # One palette for all frames lets the GIF store only what changes.
    sample = np.vstack([np.array(pictures[i]) for i in (0, len(pictures) // 2, -1)])
    # By the root of its share, a colour of a small object is not lost among the background's.
    colors, counts = np.unique(sample.reshape(-1, sample.shape[-1]), axis=0, return_counts=True)
    weighed = np.repeat(colors, np.sqrt(counts).astype(int), axis=0)[None]
    palette = Image.fromarray(weighed).quantize(255, Image.Quantize.MEDIANCUT)
    first, *rest = (p.quantize(palette=palette, dither=Image.Dither.NONE) for p in pictures)
    durations = [_FRAME_MS if len(rest) > 15 else _SLOW_FRAME_MS] * len(rest) + [_LAST_FRAME_MS]
    first.save(path, "GIF", save_all=True, append_images=rest, duration=durations, loop=0)


if __name__ == "__main__":
    _write(sys.argv[1], pickle.load(sys.stdin.buffer)())

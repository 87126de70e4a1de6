"""`sem detect`."""

import json
from argparse import Namespace
from itertools import combinations, product
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from PIL import Image, ImageDraw
from scipy.spatial.transform import Rotation

from sem_cli import inputs, report
from sem_core import Array, InputError
from sem_core.errors import PerceptionError
from sem_core.files import atomic, documents
from sem_core.learning.run_folder import writing
from sem_tabletop.perception.detection import Detection
from sem_tabletop.vision.blocks import find_blocks
from sem_tabletop.vision.cameras import Frame, Intrinsics
from sem_tabletop.vision.grounds import SeenGround
from sem_tabletop.vision.palette import Palette

_CORNERS = np.array(list(product((-0.5, 0.5), repeat=3)))
_EDGES = [(a, b) for a, b in combinations(range(8), 2) if (_CORNERS[a] != _CORNERS[b]).sum() == 1]


def detect(args: Namespace) -> None:
    """Find the blocks in one frame, in the camera's optical frame."""
    inputs.check_writable(args.image)
    try:
        frame = Frame(_color(args.color), _depth(args.depth), _intrinsics(args.intrinsics))
        ground = SeenGround(frame)
    except PerceptionError as error:
        raise InputError(str(error)) from None
    palette = _teach(args, frame) if args.teach else Palette.load(args.colors)
    found, to_camera = find_blocks(frame, ground, palette), np.linalg.inv(ground.pose)
    if args.image:
        _draw(Path(args.image), frame, found, to_camera)
    blocks = [_described(block, to_camera) for block in found]
    table = report.table(blocks) if blocks else "no block was found"
    print(json.dumps({"blocks": blocks}) if args.json else table)


def _described(block: Detection, to_camera: Array) -> dict[str, Any]:
    """Its yaw is about the optical axis as seen from above: from the image's x towards its y."""
    return {
        "color": block.color,
        "position": (to_camera @ [*block.position, 1])[:3].round(4).tolist(),
        "size": np.round(block.extent, 4).tolist(),
        "yaw": round(-block.yaw, 3),
        "score": round(block.score, 2),
    }


def _open(path: str) -> Image.Image:
    try:
        with Image.open(path) as image:
            return image.copy()
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError) as error:
        cause = getattr(error, "strerror", None) or "it is not a whole image"
        raise InputError(f"cannot read {path}: {cause}") from None


def _color(path: str) -> Array:
    if (image := _open(path)).mode not in ("RGB", "RGBA", "P"):
        raise InputError(f"{path} has no colours; are --color and --depth the wrong way round?")
    return np.array(image.convert("RGB"))


def _depth(path: str) -> Array:
    image = _open(path)
    if not image.mode.startswith(("I", "F")):
        raise InputError(
            f"{path} is not a depth image: 16 bits of millimetres, or floats of metres"
        )
    depth = np.array(image, np.float32) / (1 if image.mode == "F" else 1000)
    return np.asarray(np.nan_to_num(depth, posinf=0, neginf=0))


def _intrinsics(text: str) -> Intrinsics:
    try:
        fx, fy, cx, cy = numbers = list(map(float, text.split(",")))
    except ValueError:
        numbers = [0.0]
    if not (np.isfinite(numbers).all() and min(numbers[:2]) > 20):
        raise InputError(f"--intrinsics: expected FX,FY,CX,CY in pixels, not {text!r}")
    return Intrinsics(fx, fy, cx, cy)


def _teach(args: Namespace, frame: Frame) -> Palette:
    if not args.colors:
        raise InputError("--teach needs --colors FILE, to write the colours to")
    inputs.check_writable(args.colors)
    pixels = {}
    for name, place in documents.pairs(args.teach, "--teach", "COLOR=U:V").items():
        u, _, v = place.partition(":")
        if not (u.isdecimal() and v.isdecimal()):
            raise InputError(f"--teach: expected a pixel such as {name}=640:360, not {place!r}")
        pixels[name] = int(u), int(v)
    palette, path = Palette.taught(frame.color, pixels), Path(args.colors)
    with writing(path.parent):
        atomic.write_file(path, yaml.safe_dump(palette.model_dump(), sort_keys=False).encode())
    return palette


def _draw(path: Path, frame: Frame, blocks: list[Detection], to_camera: Array) -> None:
    image, lens = Image.fromarray(frame.color), frame.intrinsics
    pen = ImageDraw.Draw(image)
    for block in blocks:
        corners = (
            Rotation.from_euler("z", block.yaw).apply(_CORNERS * block.extent) + block.position
        )
        seen = corners @ to_camera[:3, :3].T + to_camera[:3, 3]
        pixels = seen[:, :2] / seen[:, 2:] * [lens.fx, lens.fy] + [lens.cx, lens.cy]
        for a, b in _EDGES:
            pen.line([*pixels[a], *pixels[b]], "white")
        label = f"{block.color} {1000 * np.median(block.extent):.0f}"
        pen.text(
            tuple(pixels.min(axis=0) - [0, 13]), label, "white", stroke_width=1, stroke_fill="black"
        )
    with writing(path.parent):
        image.save(path, Image.registered_extensions().get(path.suffix.lower(), "PNG"))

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
from sem_core.values import normal_name
from sem_tabletop.catalogue import Catalogue, CatalogueFile
from sem_tabletop.perception.detection import Detection
from sem_tabletop.scenes import load_with_meshes
from sem_tabletop.shapes import attitude
from sem_tabletop.vision.cameras import Frame, Intrinsics
from sem_tabletop.vision.cloud import Cloud
from sem_tabletop.vision.fitting import GOOD_FIT, Fitter
from sem_tabletop.vision.grounds import SeenGround
from sem_tabletop.vision.palette import Palette
from sem_tabletop.vision.segments import find_segments
from sem_tabletop.vision.things import Thing, find_things

_NEAR_PIXELS = 6
_CORNERS = np.array(list(product((-0.5, 0.5), repeat=3)))
_EDGES = [(a, b) for a, b in combinations(range(8), 2) if (_CORNERS[a] != _CORNERS[b]).sum() == 1]


def detect(args: Namespace) -> None:
    """Find everything on the table in one frame, in the camera's optical frame."""
    inputs.check_writable(args.image)
    try:
        depth = _depth(args.depth, args.depth_scale)
        frame = Frame(_color(args.color), depth, _intrinsics(args.intrinsics))
        frame.check_scale()
        cloud = Cloud(frame, SeenGround(frame))
    except PerceptionError as error:
        raise InputError(str(error)) from None
    palette = _teach(args, frame) if args.teach else Palette.load(args.colors)
    if args.teach_objects:
        _teach_objects(args, cloud, palette)
    blocks, things = find_things(cloud, cloud.raised, palette, Catalogue.load(args.objects))
    to_camera = np.linalg.inv(cloud.ground.pose)
    listed = [_described(block, to_camera) for block in blocks]
    objects = [entry | {"shape": "box", "label": "", "tilt": 0.0} for entry in listed]
    objects += [_described(thing.seen, to_camera) | _identity(thing) for thing in things]
    if args.image:
        _draw(Path(args.image), cloud, [*blocks, *(thing.seen for thing in things)], objects)
    table = report.table(objects) if objects else "nothing was found on the table"
    print(json.dumps({"blocks": listed, "objects": objects}) if args.json else table)


def _identity(thing: Thing) -> dict[str, Any]:
    item, rotation = thing.seen.item, thing.seen.rotation
    assert item
    assert rotation is not None
    return {
        "shape": item.shape if thing.seen.score >= GOOD_FIT else "unknown",
        "label": item.label if thing.known else "",
        "tilt": round(attitude(rotation)[1], 3),
        "score": round(thing.likelihood, 2),
    }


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


def _depth(path: str, scale: float | None) -> Array:
    if scale is not None and not 0 < scale <= 1:
        raise InputError("--depth-scale: expected the metres of one unit, such as 0.0001")
    image = _open(path)
    if not image.mode.startswith(("I", "F")):
        raise InputError(
            f"{path} is not a depth image: 16 bits of millimetres, or floats of metres"
        )
    depth = np.array(image, np.float32) * (scale or (1 if image.mode == "F" else 0.001))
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
    palette = Palette.taught(frame.color, _pixels(args.teach, "--teach", "COLOR"))
    _save(Path(args.colors), palette.model_dump())
    return palette


def _teach_objects(args: Namespace, cloud: Cloud, palette: Palette) -> None:
    """Add the things at some pixels to the catalogue, in place of entries with their labels."""
    if not args.objects:
        raise InputError("--teach-objects needs --objects FILE, to write the catalogue to")
    inputs.check_writable(args.objects)
    path, pixels = Path(args.objects), _pixels(args.teach_objects, "--teach-objects", "LABEL")
    entries: list[dict[str, Any]] = []
    if path.exists():
        earlier = load_with_meshes(path, CatalogueFile).objects
        taught = set(map(normal_name, pixels))
        entries += [
            e.model_dump(mode="json", exclude_unset=True) for e in earlier if e.label not in taught
        ]
    segments = find_segments(cloud, cloud.raised)
    for label, (u, v) in pixels.items():
        gaps = [np.hypot(*(np.transpose(s.pixels) * cloud.step - [v, u]).T).min() for s in segments]
        if min(gaps, default=np.inf) > _NEAR_PIXELS:
            raise InputError(f"{label}: nothing stands on the table at the pixel {u}:{v}")
        own = segments[int(np.argmin(gaps))]
        item, tint = Fitter(cloud, own.points, own.floor).any_shape().item, palette.tint(own.colors)
        entry = {"label": label, "shape": item.shape, "size": list(item.size), "mass": item.mass}
        entry |= {"color": tint.name, "rgb": list(tint.rgb)}
        documents.validate({"objects": [entry]}, CatalogueFile, label)
        entries.append(entry)
    _save(path, {"format": 1, "objects": entries})


def _pixels(text: str, option: str, what: str) -> dict[str, tuple[int, int]]:
    pixels = {}
    for name, place in documents.pairs(text, option, f"{what}=U:V").items():
        u, _, v = place.partition(":")
        if not (u.isdecimal() and v.isdecimal()):
            raise InputError(f"{option}: expected a pixel such as {name}=640:360, not {place!r}")
        pixels[name] = int(u), int(v)
    return pixels


def _save(path: Path, data: dict[str, Any]) -> None:
    with writing(path.parent):
        text = yaml.safe_dump(data, sort_keys=False, default_flow_style=None, allow_unicode=True)
        atomic.write_file(path, text.encode())


def _draw(path: Path, cloud: Cloud, found: list[Detection], entries: list[dict[str, Any]]) -> None:
    image = Image.fromarray(cloud.frame.color)
    pen = ImageDraw.Draw(image)
    for seen, entry in zip(found, entries, strict=True):
        corners = Rotation.from_euler("z", seen.yaw).apply(_CORNERS * seen.extent) + seen.position
        pixels = cloud.project(corners)[0]
        for a, b in _EDGES:
            pen.line([*pixels[a], *pixels[b]], "white")
        name = entry["label"] or f"{seen.color} {entry['shape'] if seen.item else 'block'}"
        corner = tuple(pixels.min(axis=0) - [0, 13])
        pen.text(
            corner, f"{name} {entry['score']:.2f}", "white", stroke_width=1, stroke_fill="black"
        )
    with writing(path.parent):
        image.save(path, Image.registered_extensions().get(path.suffix.lower(), "PNG"))

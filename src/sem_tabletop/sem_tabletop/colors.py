"""How things look, in the simulator and in RViz alike."""

from PIL import ImageColor

FIXTURE_COLORS = {
    "table": (0.76, 0.64, 0.48, 1.0),
    "tray": (0.25, 0.45, 0.75, 1.0),
    "obstacle": (0.36, 0.33, 0.4, 1.0),
    "shelf": (0.62, 0.46, 0.3, 1.0),
    "bin": (0.55, 0.57, 0.62, 1.0),
}
# The CSS orange is nearer to painted yellow than to painted orange.
_PAINT = {"orange": "orangered"}


def block_color(name: str) -> tuple[float, float, float, float]:
    """RGBA for a colour name; grey if it is not one of the CSS names."""
    name = _PAINT.get(name, name)
    red, green, blue = ImageColor.getrgb(name if name in ImageColor.colormap else "gray")[:3]
    return red / 255, green / 255, blue / 255, 1.0

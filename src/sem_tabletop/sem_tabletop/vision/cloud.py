"""One frame as points over the ground, and what those say of the space before the camera."""

import numpy as np

from sem_core import Array
from sem_tabletop.vision.cameras import Frame
from sem_tabletop.vision.grounds import Ground

# Frames are thinned out to about this focal length, at which a pixel is 2 mm wide at 1 m.
_FOCAL = 465
_LOWEST, _SIGMAS = 0.0055, 3.5
_BEYOND = 0.012


class Cloud:
    """Every `step`th pixel of a frame, as (H, W, ...) arrays.

    Attributes:
        points: Where the pixels are, in the ground's frame.
        floors: The ground's height under each.
        raised: Whether a pixel shows something that stands on the ground.
        noise: The standard deviation of the ground's measured height, in metres.
    """

    def __init__(self, frame: Frame, ground: Ground) -> None:
        self.frame, self.ground, self.eye = frame, ground, ground.pose[:3, 3]
        self.step = step = max(1, round(frame.intrinsics.fx / _FOCAL))
        thinned = np.s_[::step, ::step]
        self.depth, self.colors = frame.depth[thinned], frame.color[thinned]
        self.points = ground.points(frame, thinned)
        self.floors = ground.supporting(self.points.reshape(-1, 3)).reshape(self.depth.shape)
        rise = self.points[..., 2] - self.floors
        near = abs(rise[::3, ::3]) < 0.008
        level, depths = (values[::3, ::3][near] for values in (rise, self.depth))
        offset, usual = (np.median(level), np.median(depths)) if near.any() else (0.0, 1.0)
        self.noise = 1.48 * float(np.median(abs(level - offset))) if near.any() else 0.002
        # The noise of a stereo camera grows with the square of the depth.
        noise = self.noise * np.square(self.depth / np.float32(usual)).clip(1)
        self.raised = (self.depth > 0) & (rise > offset + np.maximum(_LOWEST, _SIGMAS * noise))

    @property
    def pixel_angle(self) -> float:
        """The metres between two of its pixels, at a depth of one metre."""
        return self.step / self.frame.intrinsics.fx

    def project(self, points: Array) -> tuple[Array, Array]:
        """(..., 3) points to their (..., 2) columns and rows in the frame, and their depths."""
        pose = self.ground.pose.astype(np.result_type(points, np.float32))
        optical = (points - pose[:3, 3]) @ pose[:3, :3]
        return self.frame.intrinsics.pixels(optical), optical[..., 2]

    def pixels_of(self, points: Array) -> tuple[Array, Array, Array]:
        """For (..., 3) points: whether they are in the picture, their flat pixels and depths."""
        (pixels, depths), (height, width) = self.project(points), self.frame.depth.shape
        u, v = np.moveaxis(np.rint(pixels.clip(-1, max(height, width))).astype(np.int32), -1, 0)
        inside = (u >= 0) & (u < width) & (v >= 0) & (v < height) & (depths > 0)
        return inside, (v * width + u) * inside, depths

    def is_free(self, points: Array, slack: float = 0.0) -> Array:
        """(...) booleans, true where the camera looks through a point to something behind it."""
        return np.asarray(self.ahead(points) > _BEYOND + 2 * self.noise + slack)

    def is_hidden(self, points: Array) -> Array:
        """(...) booleans, true for a point behind something, out of view, or without depth."""
        return np.asarray(self.ahead(points) < -_BEYOND)

    def is_in_picture(self, points: Array) -> Array:
        """(...) booleans, true for a point in the field of view, whether hidden or not."""
        return self.pixels_of(points)[0]

    def ahead(self, points: Array) -> Array:
        """How far the measured surface lies behind the points; very negative if there is none."""
        inside, pixels, depths = self.pixels_of(points)
        return np.where(inside, self.frame.depth.ravel()[pixels] - depths, -np.inf)

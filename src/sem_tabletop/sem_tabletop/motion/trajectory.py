"""A timed joint trajectory, interpolated as the joint trajectory controller does it."""

from dataclasses import dataclass

import numpy as np

from sem_core import Array
from sem_tabletop.motion.arm import Arm
from sem_tabletop.motion.commands import Grasp, Open, UseTool

_CHECK_PERIOD = 0.02
# This near the end of a move, the fingertips may be beside what they are to grasp.
_ARRIVING = 0.08


@dataclass(frozen=True, eq=False)
class Trajectory:
    """T points: rising `times` (T,) in seconds from zero, and (T, J) joint values."""

    times: Array
    positions: Array
    velocities: Array
    accelerations: Array

    @property
    def duration(self) -> float:
        """Seconds from the first point to the last."""
        return float(self.times[-1])

    def slowed(self, scale: float) -> "Trajectory":
        """The same path at `scale` times the speed."""
        return Trajectory(
            self.times / scale,
            self.positions,
            self.velocities * scale,
            self.accelerations * scale**2,
        )

    def reversed(self) -> "Trajectory":
        """The same path from its end to its start."""
        return Trajectory(
            self.duration - self.times[::-1],
            self.positions[::-1],
            -self.velocities[::-1],
            self.accelerations[::-1],
        )

    def fingers_due(self, arm: Arm) -> float:
        """The seconds within which fingers that move beside it must be done: before it arrives."""
        tool = arm.chain.forward(self.positions)[0]
        arriving = np.linalg.norm(tool - tool[-1], axis=1) < _ARRIVING
        return min(self.duration / 2, float(self.times[arriving.argmax()]))

    def path(self) -> Array:
        """The positions at which it is checked for collisions."""
        return self.sample(np.arange(0, self.duration + _CHECK_PERIOD, _CHECK_PERIOD))[0]

    def sample(self, times: Array) -> tuple[Array, Array]:
        """Positions and velocities at `times`, on quintics through the points."""
        times = np.clip(times, self.times[0], self.times[-1])
        i = np.searchsorted(self.times, times, side="right").clip(1, len(self.times) - 1) - 1
        span = np.diff(self.times)[:, None]
        rise = np.diff(self.positions, axis=0)
        v0, v1 = self.velocities[:-1] * span, self.velocities[1:] * span
        a0, a1 = self.accelerations[:-1] * span**2 / 2, self.accelerations[1:] * span**2 / 2
        c3 = (10 * rise - 6 * v0 - 4 * v1 - 3 * a0 + a1)[i]
        c4 = (-15 * rise + 8 * v0 + 7 * v1 + 3 * a0 - 2 * a1)[i]
        c5 = (6 * rise - 3 * v0 - 3 * v1 - a0 + a1)[i]
        c1, c2, span = v0[i], a0[i], span[i]
        u = (times - self.times[i])[:, None] / span
        positions = self.positions[i] + u * (c1 + u * (c2 + u * (c3 + u * (c4 + u * c5))))
        return positions, (c1 + u * (2 * c2 + u * (3 * c3 + u * (4 * c4 + u * 5 * c5)))) / span


Motion = list[Trajectory | Open | Grasp | UseTool]

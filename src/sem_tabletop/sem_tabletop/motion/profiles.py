"""How a move is spread over its time: it speeds up, may cruise, and slows down."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sem_core import Array

# Of either half of a minimum-jerk move: its mean speed, and its jerk at rest, for a peak of 1.
_MEAN_SPEED, _JERK_AT_REST = 8 / 15, 8.0
_SHARES = np.linspace(0, 1, 61)


@dataclass(frozen=True)
class Profile:
    """A move of length 1 in 1 s, whose ramps are the two halves of a minimum-jerk move.

    `rising` and `falling` are the shares of the time that they take.
    """

    rising: float = 0.5
    falling: float = 0.5

    @property
    def peak_speed(self) -> float:
        """The speed between the ramps."""
        return 1 / (1 - (1 - _MEAN_SPEED) * (self.rising + self.falling))

    @property
    def final_jerk(self) -> float:
        """The jerk with which it comes to rest."""
        return _JERK_AT_REST * self.peak_speed / self.falling**2

    @cached_property
    def samples(self) -> Array:
        """(3, T): `at` evenly spread times."""
        return self.at(_SHARES)

    def at(self, times: Array) -> Array:
        """Return the (3, T) place, speed and acceleration at (T,) times from 0 to 1."""
        up, down = (times / self.rising).clip(0, 1), ((1 - times) / self.falling).clip(0, 1)
        cruised = times.clip(self.rising, 1 - self.falling) - self.rising
        place = self.rising * _covered(up) + cruised + self.falling * (_MEAN_SPEED - _covered(down))
        speed = (up * (2 - up) * down * (2 - down)) ** 2
        acceleration = _slope(up) / self.rising - _slope(down) / self.falling
        return self.peak_speed * np.array([place, speed, acceleration])

    def time_within(self, share: float, of_end: bool) -> float:
        """Return how long it is within this share of the way from its start, or from its end."""
        place = 1 - self.samples[0, ::-1] if of_end else self.samples[0]
        return float(np.interp(min(share, 0.5), place, _SHARES))


def _covered(u: Array) -> Array:
    return np.asarray(u**3 * (4 / 3 - u + u**2 / 5))


def _slope(u: Array) -> Array:
    return np.asarray(4 * u * (2 - u) * (1 - u))


SMOOTHEST = Profile()
PROFILES = (
    SMOOTHEST,
    Profile(0.38, 0.38),
    Profile(0.27, 0.27),
    Profile(0.36, 0.64),
    Profile(0.26, 0.5),
    Profile(0.25, 0.75),
)
"""Those that cruise suit a move that a speed limits, and those that fall slowly a landing."""

"""Turns a network's confidence in a step into the rate at which such steps have gone as planned."""

import numpy as np
from pydantic import Field

from sem_core.files.documents import Schema
from sem_core.state import Array

_SUREST = 1e-4
# Without evidence the curve stays the diagonal. This is what a unit of distance from it costs.
_PRIOR_WEIGHT = 0.5


class Calibration(Schema):
    """The curve `ceiling` * sigmoid(`slope` * logit(confidence) + `shift`): Platt scaling.

    The ceiling stands for mishaps that the network cannot foresee, however sure it is.
    """

    slope: float = Field(default=1.0, gt=0)
    shift: float = 0.0
    ceiling: float = Field(default=1.0, gt=0, le=1)

    def foreseen(self, confidence: Array) -> Array:
        """Return the curve without its ceiling."""
        return _sigmoid(self.slope * _logit(confidence) + self.shift)


def fit_calibration(confidence: Array, right: Array, weights: Array) -> Calibration:
    """Return the likeliest curve for (N,) weighted confidences and whether each came true."""
    from scipy.optimize import minimize

    logits = _logit(confidence)

    def misfit(curve: Array) -> float:
        slope, shift, ceiling = curve
        said = (ceiling * _sigmoid(slope * logits + shift)).clip(1e-9, 1 - 1e-9)
        prior = np.log(slope) ** 2 + shift**2 / 4 - 4 * np.log(ceiling)
        return float(_PRIOR_WEIGHT * prior - weights @ np.log(np.where(right, said, 1 - said)))

    found = minimize(misfit, [1.0, 0.0, 0.99], bounds=[(0.1, 4), (-6, 6), (0.3, 1)])
    slope, shift, ceiling = (round(float(value), 4) for value in found.x)
    return Calibration(slope=slope, shift=shift, ceiling=ceiling)


def _logit(chance: Array) -> Array:
    chance = np.clip(chance, 1e-9, 1 - _SUREST)
    return np.asarray(np.log(chance / (1 - chance)))


def _sigmoid(logits: Array) -> Array:
    return np.asarray(1 / (1 + np.exp(-logits)))

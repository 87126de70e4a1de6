"""Node features for equal cubes, square to the base: positions alone."""

import zlib
from collections.abc import Sequence

import numpy as np

from sem_core import Array
from sem_core.toolkit import ParameterSpec, stacked
from sem_tabletop.state import State
from sem_tabletop.workcell import Workcell

LENGTH_UNIT = 0.1
LATENT_SIZE = 32
_CENTRE = np.array([0.45, -0.2, 0.0], np.float32)
_SPREAD = np.array([0.15, 0.25, 0.1], np.float32)
_PAPER_COLORS = {"red": 0, "green": 1}


def scaled_positions(positions: Array) -> Array:
    """(N, K, 3) metres to (K, N, 3) numbers of order one."""
    return np.asarray((positions.transpose(1, 0, 2).astype(np.float32) - _CENTRE) / _SPREAD)


def in_metres(scaled_offsets: Array) -> Array:
    """Undo `scaled_positions` for differences of positions."""
    return np.asarray(scaled_offsets * _SPREAD).transpose(1, 0, 2)


def state_features(positions: Array, cell: Workcell) -> Array:
    """Each block's position and the zone it is in."""
    return stacked(_state_columns(positions, cell))


def parameter_features(params: Array, specs: Sequence[ParameterSpec], count: int) -> Array:
    """A mark on each chosen block, and the other parameters scaled to about -1 to 1."""
    return stacked(_parameter_columns(params, specs, count), (count, len(params)))


def default_features(
    positions: Array, params: Array, specs: Sequence[ParameterSpec], cell: Workcell
) -> Array:
    """State and parameters, and each block's offset from the chosen block and from points.

    Colours and indices are left out: physics depends on neither.
    """
    xyz = np.ascontiguousarray(positions.T, np.float32)
    columns = _state_columns(positions, cell) + _parameter_columns(params, specs, xyz.shape[1])
    for spec, values in zip(specs, params.T.astype(np.float32), strict=True):
        if spec.kind == "block":
            chosen = xyz[:, values.astype(int), np.arange(len(params))]
            columns += list((chosen[:, None] - xyz) / LENGTH_UNIT)
        elif spec.axis is not None:
            columns.append((values - xyz[spec.axis]) / LENGTH_UNIT)
    return stacked(columns)


def paper_features(positions: Array, params: Array, colors: Array) -> Array:
    """The paper's: position, [c, c + 1] for colour, [i, i + 1] for index, and raw parameters."""
    index = np.arange(positions.shape[1])[:, None]
    return stacked([*positions.T, colors.T, colors.T + 1, index, index + 1, *params.T])


def color_numbers(state: State) -> Array:
    """(1, K) numbers for the paper's colour encoding."""
    return np.array([[_PAPER_COLORS.get(c, 2 + zlib.crc32(c.encode()) % 4) for c in state.colors]])


def _state_columns(positions: Array, cell: Workcell) -> list[Array]:
    zones = cell.zones(positions).T
    x, y, z = ((positions.T[i] - _CENTRE[i]) / _SPREAD[i] for i in range(3))
    return [x, y, z, *(zones == zone for zone in range(len(cell.zone_names) - 1))]


def _parameter_columns(params: Array, specs: Sequence[ParameterSpec], count: int) -> list[Array]:
    return [
        np.arange(count)[:, None] == values
        if spec.kind == "block"
        else (2 * values - spec.low - spec.high) / max(spec.high - spec.low, 1e-9)
        for spec, values in zip(specs, params.T, strict=True)
    ]

"""The `PredictEffects` service's flat arrays, to queries and from predictions."""

from array import array
from collections.abc import Sequence
from typing import Any

import numpy as np

from sem_core import Array, InputError, Prediction, Query
from sem_core.toolkit import Manifest
from sem_tabletop import State
from sem_tabletop.geometry import Box
from sem_tabletop.state import DEFAULT_SIZE, MAX_BLOCKS

MAX_PREDICTED_BLOCKS = 100_000


def queries_from(request: Any, manifest: Manifest) -> list[Query]:
    """Check a request against the models, and unpack it."""
    blocks, params = _blocks(request), np.frombuffer(request.params, np.float32)
    specs = [manifest.entry(skill).parameters for skill in request.skills]
    sizes = [n * len(spec) for n, spec in zip(request.counts, specs, strict=False)]
    wanted = (len(request.counts), sum(sizes))
    if (len(specs), len(params)) != wanted or 0 in request.counts:
        raise InputError(f"with counts above 0, skills and params need lengths {wanted}")
    if not (np.isfinite(blocks.values).all() and np.isfinite(params).all()):
        raise InputError("positions and params must be finite")
    queries, row, first, count = [], 0, 0, len(blocks.ids)
    for skill, spec, n in zip(request.skills, specs, request.counts, strict=True):
        own = params[first : first + n * len(spec)].reshape(n, len(spec))
        chosen = own[:, [parameter.kind in ("block", "object") for parameter in spec]]
        if ((chosen < 0) | (chosen >= count) | (chosen % 1 != 0)).any():
            raise InputError(f"{skill}: a block index must be a whole number below {count}")
        queries.append(Query(skill, blocks.rows(slice(row, row + n)), own))
        row, first = row + n, first + own.size
    return queries


def fill_response(response: Any, predictions: Sequence[Prediction]) -> None:
    """Pack the predictions, one after another."""
    response.positions = _flat([p.values[..., Box.POSITION] for p in predictions])
    response.yaws = _flat([p.values[..., Box.YAW] for p in predictions])
    response.costs = _flat([p.costs for p in predictions])
    response.zones = _flat([p.facts for p in predictions if p.facts is not None])


def _blocks(request: Any) -> State:
    count, rows = len(request.colors), sum(request.counts)
    if not 1 <= count <= MAX_BLOCKS or rows * count > MAX_PREDICTED_BLOCKS:
        limits = f"1 to {MAX_BLOCKS} colors, and at most {MAX_PREDICTED_BLOCKS} blocks in all rows"
        raise InputError(f"a request takes {limits}")

    def unpacked(name: str, shape: tuple[int, ...], default: float | None) -> Array:
        given = np.frombuffer(getattr(request, name), np.float32)
        if default is not None and not len(given):
            return np.full(shape, default, np.float32)
        if len(given) != np.prod(shape):
            raise InputError(f"{name} has the wrong length: it needs {np.prod(shape)} numbers")
        return given.reshape(shape)

    positions, yaws = (
        unpacked("positions", (rows, count, 3), None),
        unpacked("yaws", (rows, count), 0),
    )
    sizes = unpacked("sizes", (count, 3), DEFAULT_SIZE)
    return State(tuple(range(count)), tuple(request.colors), positions, sizes.max(), yaws, sizes)


def _flat(parts: Sequence[Array]) -> "array[float]":
    return array("f", b"".join(np.asarray(part, np.float32).tobytes() for part in parts))

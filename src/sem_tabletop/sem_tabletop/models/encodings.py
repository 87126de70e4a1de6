"""The tabletop's architectures: `default` for any blocks, and three for equal cubes."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from sem_core import Array, Prediction, Query, World
from sem_core.errors import ModelError
from sem_core.toolkit import DECODER, ENCODER, Encoding, Network, ObjectEncoding, Specs, softmax
from sem_tabletop.geometry import Box
from sem_tabletop.models import cube_features as features
from sem_tabletop.models.cube_features import LATENT_SIZE, LENGTH_UNIT
from sem_tabletop.state import HEADING, LONGEST_SIDE, TILT, State
from sem_tabletop.workcell import Workcell

Sizes = dict[str, tuple[int, int]]
Networks = Mapping[str, Network]


class BlockEncoding(ObjectEncoding):
    """The engine's, and the zone that a point among the parameters lies in.

    With that, what a model learned on one stretch of table holds for a longer one.
    """

    def __init__(self, world: World, cell: Workcell) -> None:
        super().__init__(world)
        self._cell = cell

    def further_columns(self, states: State, params: Array, specs: Specs) -> list[Array]:
        """One column for each zone, if the parameters hold a point."""
        return target_zones(self._cell, params, specs)

    def features(self, states: State, params: Array, specs: Specs) -> Array:
        """Small everyday objects are taken for blocks."""
        return super().features(_as_blocks(states), params, specs)

    def predict(self, networks: Networks, query: Query, specs: Specs) -> Prediction:
        """Those keep their further columns."""
        states = _blocks(query)
        if not states.items:
            return super().predict(networks, query, specs)
        found = super().predict(networks, replace(query, states=_as_blocks(states)), specs)
        values = np.concatenate(
            [found.values, states.values[..., TILT:]], axis=-1, dtype=np.float32
        )
        return replace(found, values=turned_along(values, states.values))


def target_zones(cell: Workcell, params: Array, specs: Specs) -> list[Array]:
    """For each zone, (N,) booleans: whether (P, N) parameters hold a point that lies in it."""
    axes: dict[int | None, Array] = {
        s.axis: row for s, row in zip(specs, params, strict=True) if not s.relative
    }
    if not {0, 1, 2} <= set(axes):
        return []
    zones = cell.zones(np.column_stack([axes[axis] for axis in range(3)]))
    return [zones == zone for zone in range(len(cell.zone_names) - 1)]


def turned_along(values: Array, before: Array) -> Array:
    """Predicted `values`, with each object's heading turned as far as the box around it."""
    values[..., HEADING] = before[..., HEADING] + (
        values[..., Box.YAW] - before[..., Box.YAW].astype(np.float32)
    )
    return values


class Cubes(Encoding):
    """Positions and zones. It was the default of format 1."""

    _loss = "cubes_loss"

    def __init__(self, cell: Workcell) -> None:
        self._cell = cell

    def features(self, states: State, params: Array, specs: Specs) -> Array:
        """Each block's place, and its offsets from what the parameters name."""
        return features.default_features(states.positions, params, specs, self._cell)

    def sizes(self, name: str, states: State, params: Array, specs: Specs) -> Sizes:
        """A displacement, whether there is one, and the zones."""
        return {
            name: (self.features(states, params, specs).shape[2], 4 + len(self._cell.zone_names))
        }

    def predict(self, networks: Networks, query: Query, specs: Specs) -> Prediction:
        """Blocks predicted to stay keep their exact place, so they do not drift."""
        nodes, costs = networks[query.skill](self.features(_blocks(query), query.params, specs))
        moves = nodes[..., :3] * ((nodes[..., 3:4] > 0) * np.float32(LENGTH_UNIT))
        return Prediction(_moved(query, moves.transpose(1, 0, 2)), costs, softmax(nodes[..., 4:]))

    def loss(self, training: Any) -> Any:
        """Imported late, since serving needs no PyTorch."""
        from sem_tabletop.models import cube_losses

        return getattr(cube_losses, self._loss)(training, self._cell)


class Paper(Cubes):
    """The paper's features, network and loss."""

    pooled, _loss = False, "paper_loss"

    def sizes(self, name: str, states: State, params: Array, specs: Specs) -> Sizes:
        """Position, colour, index and parameters in; a displacement out."""
        return {name: (7 + len(specs), 3)}

    def predict(self, networks: Networks, query: Query, specs: Specs) -> Prediction:
        """It does not estimate its own errors."""
        states = _blocks(query)
        inputs = features.paper_features(
            states.positions, query.params, features.color_numbers(states)
        )
        nodes, costs = networks[query.skill](inputs)
        return Prediction(_moved(query, nodes[..., :3].transpose(1, 0, 2)), costs)


class Latent(Cubes):
    """A shared encoder and decoder, and each skill's dynamics between them."""

    shared, _loss = (ENCODER, DECODER), "latent_loss"

    def sizes(self, name: str, states: State, params: Array, specs: Specs) -> Sizes:
        """All three networks."""
        return {
            ENCODER: (features.state_features(states.positions, self._cell).shape[2], LATENT_SIZE),
            DECODER: (LATENT_SIZE, 3 + len(self._cell.zone_names)),
            name: (LATENT_SIZE + len(specs), LATENT_SIZE),
        }

    def predict(self, networks: Networks, query: Query, specs: Specs) -> Prediction:
        """Taking the difference of two decodings cancels the reconstruction error."""
        start = _blocks(query).positions
        before = networks[ENCODER](features.state_features(start, self._cell))[0]
        action = features.parameter_features(query.params, specs, start.shape[1])
        change, costs = networks[query.skill](np.concatenate([before, action], axis=2))
        first, second = (networks[DECODER](z)[0] for z in (before, before + change))
        moves = features.in_metres((second - first)[..., :3])
        return Prediction(_moved(query, moves), costs, softmax(second[..., 3:]))


def _blocks(query: Query) -> State:
    assert isinstance(query.states, State)
    _as_blocks(query.states)
    return query.states


def _as_blocks(states: State) -> State:
    for k, item in enumerate(states.items):
        if item and (item.shape == "bowl" or max(item.size) > LONGEST_SIDE):
            raise ModelError(
                f"these models know only blocks, and {states.name(k)} is no block; "
                "`sem learn --config groceries` trains models for everyday objects"
            )
    return states.holding((), None) if states.items else states


def _moved(query: Query, moves: Array) -> Array:
    values = query.states.values.astype(np.float32)
    values[..., :3] += moves
    return values

"""The `objects` architecture, for everyday objects in one workcell."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from sem_core import Array, ObjectState, Prediction, Query, World
from sem_core.toolkit import Network, RelationalEncoding, Specs
from sem_tabletop.geometry import Box
from sem_tabletop.models.encodings import target_zones, turned_along
from sem_tabletop.relations import containers
from sem_tabletop.shapes import SHAPES
from sem_tabletop.state import EVERYDAY_LAYOUT, SHAPE, SPIN, TILT, State
from sem_tabletop.workcell import Workcell

# A smaller change of tilt than this many radians is the network's noise.
_TIPPED = 0.4


class EverydayEncoding(RelationalEncoding):
    """The engine's encoding, with what lies in which bowl.

    A mesh is shown as the box around it, so the models serve for meshes that they have not seen.
    """

    def __init__(self, world: World, cell: Workcell) -> None:
        super().__init__(world, EVERYDAY_LAYOUT)
        self._cell = cell

    def features(self, states: State, params: Array, specs: Specs) -> Array:
        """Plain blocks get the further columns too."""
        return super().features(states.widened(), params, specs)

    def own_columns(self, states: ObjectState, values: Array, present: Array) -> list[Array]:
        """See the class."""
        values = values.copy()
        values[SHAPE] *= values[SHAPE] != SHAPES.index("mesh")
        return super().own_columns(states, values, present)

    def further_columns(self, states: State, params: Array, specs: Specs) -> list[Array]:
        """The zone that a point lies in, and which objects are in each chosen one."""
        columns = contents(states, params, specs) + target_zones(self._cell, params, specs)
        return super().further_columns(states, params, specs) + columns

    def next_values(self, nodes: Array, states: ObjectState) -> Array:
        """What does not tip keeps its exact size, and what is round and stands has no yaw."""
        assert isinstance(states, State)
        before, values = states.values, super().next_values(nodes, states)
        level = np.abs(values[..., TILT] - before[..., TILT]) < _TIPPED
        values[..., Box.SIZE.start : TILT + 1][level] = before[..., Box.SIZE.start : TILT + 1][
            level
        ]
        values[..., SPIN][level] = before[..., SPIN][level]
        values[..., Box.SIZE], values[..., TILT] = (
            values[..., Box.SIZE].clip(0.005),
            values[..., TILT].clip(0),
        )
        values[..., Box.YAW] *= ~states.with_values(values).stands_as("cylinder", "bowl")
        return turned_along(values, before)

    def predict(self, networks: Mapping[str, Network], query: Query, specs: Specs) -> Prediction:
        """The answer has as many columns as the question."""
        assert isinstance(query.states, State)
        found = super().predict(networks, replace(query, states=query.states.widened()), specs)
        return replace(found, values=found.values[..., : query.states.values.shape[-1]])


def contents(states: State, params: Array, specs: Specs) -> list[Array]:
    """For each object that (P, N) parameters choose, (K, N) booleans for those that are in it."""
    bowls = containers(states).T
    return [bowls == row for spec, row in zip(specs, params, strict=True) if spec.kind != "number"]

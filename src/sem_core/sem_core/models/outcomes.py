"""The encoding of a stochastic world: two outcomes of each step, and their chances.

Each type has the outputs of `ObjectEncoding` twice, and then three logits. Their maxima over the
objects say whether the first outcome occurs, or the second, or nothing changes.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from sem_core.models.effect import Prediction
from sem_core.models.encoding import softmax
from sem_core.models.relations import RelationalEncoding
from sem_core.state import Array, ObjectState

_NEGLIGIBLE = 0.05


class StochasticEncoding(RelationalEncoding):
    """See the module's docstring."""

    heads = 2

    @property
    def width(self) -> int:
        """The number of outputs for each type."""
        return self.heads * self.facts.stop + self.heads + 1

    def parts(self, nodes: Any) -> tuple[Any, Any, Any]:
        """The two outcomes' outputs and the logits, from an array or a tensor."""
        size = self.facts.stop
        return nodes[..., :size], nodes[..., size : 2 * size], nodes[..., 2 * size :]

    def decoded(self, nodes: Array, costs: Array, states: ObjectState) -> Prediction:
        """The likelier outcome comes first. Two that agree are one."""
        first, second, logits = self.parts(nodes)
        chances = softmax(logits.max(axis=0, keepdims=True))[:, 0, :2]
        swapped = (chances[:, 1] > chances[:, 0])[:, None]
        likelier, other = (
            super(StochasticEncoding, self).decoded(np.where(swapped, b, a), costs, states)
            for a, b in ((first, second), (second, first))
        )
        more, less = chances.max(axis=1), chances.min(axis=1)
        agree = (self.layout.distance(likelier.values, other.values) <= 1).all(axis=1)
        more, less = more + less * agree, less * ~agree
        # An outcome that all but never occurs has not been learned either.
        idle = more < _NEGLIGIBLE
        assert likelier.right is not None
        likelier.values[idle], likelier.right[idle] = states.values[idle], 1.0
        if likelier.facts is not None:
            likelier.facts[idle] = np.eye(likelier.facts.shape[2])[self.world.facts(states)[idle]]
        chance = np.where(idle, 1 - more - less, more)
        return replace(likelier, chance=chance, other=replace(other, chance=less))

    def loss(self, training: Any) -> Any:
        """Imported late, since serving needs no PyTorch."""
        from sem_core.models.object_loss import outcomes_loss

        return outcomes_loss(self, training)

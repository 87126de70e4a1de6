"""Put one block on another."""

from collections.abc import Sequence

import numpy as np

from sem_core import Array, Parameter
from sem_tabletop import BlockParameter, Command, RegionTask, Skill, State, can_carry, carry


class Stack(Skill):
    """Parameters: the block, from anywhere, and the block whose middle it goes on."""

    def parameter_space(self) -> Sequence[Parameter]:
        """Two blocks."""
        return [BlockParameter("block"), BlockParameter("onto")]

    def sample(self, states: State, rng: np.random.Generator) -> Array:
        """Any two. A camera loses sight of the lower one, so with one only a goal's pairs count."""
        if self.under_camera:
            return np.zeros((len(states.positions), 2))
        return rng.integers(len(states.ids), size=(len(states.positions), 2)).astype(float)

    def sample_near_goal(
        self, states: State, task: object, rng: np.random.Generator
    ) -> Array | None:
        """A pair that the goal names."""
        pairs = task.block_goals(states).on if isinstance(task, RegionTask) else []
        return rng.choice(np.array(pairs, float), len(states.positions)) if pairs else None

    def precondition(self, states: State, params: Array) -> Array:
        """They differ, and there is room for the hand at both ends."""
        block, onto = params.astype(int).T
        return can_carry(self.cell, states, block, _target(states, block, onto), block != onto)

    def policy(self, state: State, params: Array, stage: int) -> Sequence[Command]:
        """As for any other place."""
        block, onto = params[None].astype(int).T
        return carry(self.cell, state, block[0], _target(state.repeated(1), block, onto)[0])


def _target(states: State, block: Array, onto: Array) -> Array:
    rows = np.arange(len(block))
    heights = states.sizes[rows, block, 2] + states.sizes[rows, onto, 2]
    return np.asarray(states.positions[rows, onto] + np.outer(heights / 2, [0, 0, 1]))

"""Calls a world's `simulate`, with a random generator if it takes one."""

import inspect
from functools import cache
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from sem_core.outcome import Outcome, Trial

if TYPE_CHECKING:
    from sem_core.world import World


def is_stochastic(world: "World") -> bool:
    """Return whether one skill, state and parameters may have several outcomes in simulation."""
    return world.stochastic or _takes_rng(type(world).simulate)


def simulate(world: "World", trial: Trial) -> Outcome:
    """Return what `World.simulate` makes of one trial."""
    method: Any = world.simulate
    given = trial.skill, trial.state, trial.params
    if _takes_rng(type(world).simulate):
        return cast(Outcome, method(*given, np.random.default_rng(trial.seed)))
    # Gymnasium is seeded with a number.
    if world.stochastic and "seed" in inspect.signature(method).parameters:
        return cast(Outcome, method(*given, seed=trial.seed))
    return world.simulate(*given)


def trial_seed(world: "World", rng: np.random.Generator) -> int:
    """Draw a trial's seed. A deterministic world needs none, and leaves `rng` as it is."""
    return int(rng.integers(2**62)) if is_stochastic(world) else 0


@cache
def _takes_rng(method: Any) -> bool:
    # An optional fourth argument of another name is the author's own.
    return any(
        p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)
        and (p.name == "rng" or p.default is p.empty)
        for p in list(inspect.signature(method).parameters.values())[4:5]
    )

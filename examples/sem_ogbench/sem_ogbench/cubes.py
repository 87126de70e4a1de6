"""`cube-double-v0` to `cube-quadruple-v0`, which share one model."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sem_core import BaseSkill, ObjectState
from sem_ogbench.common import CUBE, EDGE, ManipSpace, MoveCube, cube

_LOW, _HIGH = (0.3, -0.3), (0.55, 0.3)


class Cubes(ManipSpace):
    """Cubes on a table, to be rearranged and stacked."""

    family, types = "ogbench-cube", [CUBE]
    models = Path(__file__).parent / "models/cubes"
    learning_config = Path(__file__).parent / "cubes.yaml"

    def skills(self) -> Sequence[BaseSkill]:
        """Pick and place."""
        return [MoveCube(_LOW, _HIGH)]

    def read(self, env: Any, observation: Any, info: dict[str, Any]) -> ObjectState:
        """From the privileged entries of `info`."""
        return self.state(self.read_cubes(env, info))

    def write(
        self, env: Any, state: ObjectState, rng: np.random.Generator
    ) -> tuple[Any, dict[str, Any]]:
        """Through the environment's own `set_state`."""
        self.write_cubes(env, state, rng)
        env.set_state(env.data.qpos.copy(), np.zeros(env.model.nv))
        return env.compute_observation(), env.compute_ob_info()

    def training_state(self, rng: np.random.Generator) -> ObjectState:
        """Cubes anywhere, some side by side and some on top of others."""
        stacks: list[list[Any]] = []
        stacking, placed = rng.choice([0.1, 0.4, 0.8]), 0
        while placed < self.cubes:
            if stacks and rng.random() < stacking:
                stack = stacks[rng.integers(len(stacks))]
                stack.append(stack[-1] + [*rng.normal(0, 0.004, 2), EDGE])
            else:
                near = stacks and rng.random() < 0.3
                place = (
                    stacks[0][0][:2] + rng.normal(0, 0.05, 2) if near else rng.uniform(_LOW, _HIGH)
                )
                place = np.clip(place, _LOW, _HIGH)
                if any(np.linalg.norm(place - stack[0][:2]) < 1.3 * EDGE for stack in stacks):
                    continue
                stacks.append([np.append(place, EDGE / 2)])
            placed += 1
        places = rng.permutation([place for stack in stacks for place in stack])
        yaws = rng.uniform(-np.pi / 4, np.pi / 4, self.cubes) * (rng.random(self.cubes) < 0.7)
        return self.state([cube(i, at, yaws[i], (0, 0, -1)) for i, at in enumerate(places)])


class Double(Cubes):
    """Two cubes."""

    env_id, cubes = "cube-double-v0", 2


class Triple(Cubes):
    """Three cubes."""

    env_id, cubes = "cube-triple-v0", 3


class Quadruple(Cubes):
    """Four cubes."""

    env_id, cubes = "cube-quadruple-v0", 4

"""Makes KinDER's environments."""

import os
from typing import Any

import gymnasium
import numpy as np
from PIL import Image

from sem_core import Array, GymWorld, InputError

try:
    import kinder
except ModuleNotFoundError:
    raise InputError("KinDER's worlds need: pip install --no-deps kindergarden==0.2.5") from None


class KinderWorld(GymWorld):
    """An environment whose state can be set, drawn at `picture_size`."""

    picture_size: tuple[int, int]

    def make(self) -> Any:
        """Registering the environments also sets GL variables, which are not its to set."""
        variables = dict(os.environ)
        kinder.register_all_environments()
        os.environ.clear()
        os.environ.update(variables)
        return gymnasium.make(
            self.env_id, render_mode="rgb_array", allow_state_access=True, disable_env_checker=True
        )

    def render(self, env: Any) -> Array:
        """Smaller than the environment draws it."""
        return np.asarray(Image.fromarray(env.render()).convert("RGB").resize(self.picture_size))

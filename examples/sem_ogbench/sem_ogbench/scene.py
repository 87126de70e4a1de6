"""`scene-v0`: a cube, two buttons, a drawer and a window."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from ogbench.manipspace.oracles.markov.button_markov import ButtonMarkovOracle
from ogbench.manipspace.oracles.markov.drawer_markov import DrawerMarkovOracle
from ogbench.manipspace.oracles.markov.window_markov import WindowMarkovOracle

from sem_core import (
    Array,
    BaseSkill,
    BaseTask,
    Feature,
    Moment,
    ObjectParameter,
    ObjectState,
    ObjectType,
    Parameter,
)
from sem_ogbench.common import CUBE, EDGE, Controller, ManipSpace, MoveCube, cube

_TABLE = (0.3, -0.07), (0.45, 0.18)
# Where the drawer's inside is when it is open, and the height of a cube that lies there.
_OVER_DRAWER, _IN_DRAWER_Z = ((0.31, -0.26), (0.35, -0.205)), 0.066
_TRAVEL = {"drawer": (-0.16, 0.0), "window": (0.0, 0.2)}
_BUTTONS = ("button0", "button1")
_BUTTON = ObjectType(
    "button",
    [
        Feature("number", 0, 1, "discrete", constant=True),
        Feature("lit", 0, 1, "discrete"),
        Feature("goal_lit", 0, 1, "discrete", hidden=True),
    ],
)
_SLIDE = [Feature("slide", -0.16, 0.2, tolerance=0.015), Feature("goal_slide", -1, 1, hidden=True)]


class Press(Controller):
    """Parameter: a button."""

    name, oracle = "press", ButtonMarkovOracle

    def parameter_space(self) -> Sequence[Parameter]:
        """Only that."""
        return [ObjectParameter("button")]

    def sample(self, states: ObjectState, rng: np.random.Generator) -> Array:
        """Either button."""
        return rng.choice(states.of_type("button"), (len(states.values), 1))

    def precondition(self, states: ObjectState, params: Array) -> Array:
        """The object is a button."""
        return np.isin(params[:, 0], states.of_type("button"))

    def target(self, now: Moment, params: Array) -> dict[str, Any]:
        """The oracle presses until the button shows the other state."""
        number, inner = int(now.state["number"][int(params[0])]), now.env.unwrapped
        return {
            "button": number,
            "button_state": 1 - now.info[f"privileged/button_{number}_state"],
            "button_top_pos": inner.data.site_xpos[inner._button_site_ids[number]].copy(),
        }


class Slide(Controller):
    """Parameter: where to pull or push the drawer or the window. Whether it gives is learned."""

    def __init__(self, part: str, oracle: Any) -> None:
        self.name, self._part, self.oracle = f"slide_{part}", part, oracle

    def parameter_space(self) -> Sequence[Parameter]:
        """Along its travel."""
        return [Parameter("to", *_TRAVEL[self._part], feature="slide")]

    def sample(self, states: ObjectState, rng: np.random.Generator) -> Array:
        """To either end, or anywhere between."""
        low, high = _TRAVEL[self._part]
        beyond = (high - low) / 2
        return rng.uniform(low - beyond, high + beyond, (len(states.values), 1)).clip(low, high)

    def sample_near_goal(
        self, states: ObjectState, task: BaseTask, rng: np.random.Generator
    ) -> Array:
        """To its goal."""
        return states["goal_slide"][:, states.of_type(self._part)].clip(*_TRAVEL[self._part])

    def target(self, now: Moment, params: Array) -> dict[str, Any]:
        """Where the handle would be."""
        part, info = self._part, now.info
        axis = now.env.unwrapped.data.joint(f"{part}_slide").xaxis
        travel = params[0] - info[f"privileged/{part}_pos"][0]
        return {f"{part}_handle_pos": info[f"privileged/{part}_handle_pos"] + travel * axis}


class MoveCubeInScene(MoveCube):
    """The place in front of the cabinet is one more to put a cube, whether or not it is open."""

    def sample(self, states: ObjectState, rng: np.random.Generator) -> Array:
        """To the table, or there."""
        params = super().sample(states, rng)
        rows = np.flatnonzero(rng.random(len(params)) < 0.5)
        params[rows, 1:3] = rng.uniform(*_OVER_DRAWER, (len(rows), 2))
        params[rows, 3] = _IN_DRAWER_Z
        return params

    def heading(self, state: ObjectState, params: Array) -> float:
        """Along y, where the fingers have room in the drawer."""
        return np.pi / 2

    def sample_near_goal(
        self, states: ObjectState, task: BaseTask, rng: np.random.Generator
    ) -> Array:
        """Only where `sample` goes too: of any other place, the model has seen nothing."""
        params = super().sample_near_goal(states, task, rng)
        within = ((params[:, 1:3] >= _TABLE[0]) & (params[:, 1:3] <= _TABLE[1])).all(
            axis=1, keepdims=True
        )
        return np.where(within, params, self.sample(states, rng))


class Scene(ManipSpace):
    """Nothing here says what a button does, or that a closed drawer takes no cube."""

    env_id, cubes = "scene-v0", 1
    types = [CUBE, _BUTTON, *(ObjectType(part, _SLIDE) for part in _TRAVEL)]
    models = Path(__file__).parent / "models/scene"
    learning_config = Path(__file__).parent / "scene.yaml"

    def skills(self) -> Sequence[BaseSkill]:
        """Pick and place, and one for each of OGBench's other controllers."""
        slides = Slide("drawer", DrawerMarkovOracle), Slide("window", WindowMarkovOracle)
        return [MoveCubeInScene(*_TABLE), Press(), *slides]

    def read(self, env: Any, observation: Any, info: dict[str, Any]) -> ObjectState:
        """From the privileged entries of `info`, and the task's goal."""
        goal = env.unwrapped.cur_task_info["goal"]
        slides = {p: (info[f"privileged/{p}_pos"][0], goal[f"{p}_pos"]) for p in _TRAVEL}
        buttons = zip(info["button_states"], goal["button_states"], strict=True)
        return self._state(self.read_cubes(env, info), list(buttons), slides)

    def write(
        self, env: Any, state: ObjectState, rng: np.random.Generator
    ) -> tuple[Any, dict[str, Any]]:
        """Through the environment's own `set_state`."""
        self.write_cubes(env, state, rng)
        for part in _TRAVEL:
            env.data.joint(f"{part}_slide").qpos[0] = state["slide"][state.index(part)]
        lit = state["lit"][state.of_type("button")].astype(int)
        env.set_state(env.data.qpos.copy(), np.zeros(env.model.nv), lit)
        return env.compute_observation(), env.compute_ob_info()

    def training_state(self, rng: np.random.Generator) -> ObjectState:
        """Everything at random, with no goal. The cube is on the table or in the drawer."""
        slides = {
            part: (np.clip(rng.uniform(1.5 * low - high / 2, 1.5 * high - low / 2), low, high), 0.0)
            for part, (low, high) in _TRAVEL.items()
        }
        place = [*rng.uniform(*_TABLE), EDGE / 2]
        if rng.random() < 0.35:
            pushed_in = slides["drawer"][0] - _TRAVEL["drawer"][0]
            place = [*(rng.uniform(*_OVER_DRAWER) - [0, pushed_in]), _IN_DRAWER_Z]
        cubes = [cube(0, place, rng.uniform(-np.pi / 4, np.pi / 4) * rng.integers(2), (0, 0, -1))]
        return self._state(cubes, [(rng.random() < 0.6, 0) for _ in _BUTTONS], slides)

    def _state(self, cubes: list[Any], buttons: list[Any], slides: dict[str, Any]) -> ObjectState:
        objects = list(cubes)
        for number, (lit, goal) in enumerate(buttons):
            own = {"number": number, "lit": lit, "goal_lit": goal}
            objects.append({"name": _BUTTONS[number], "type": "button", **own})
        for part, (slide, goal) in slides.items():
            objects.append({"name": part, "type": part, "slide": slide, "goal_slide": goal})
        return self.state(objects)

"""How a world's states are stored, and how they reach its networks."""

import json
from collections.abc import Hashable, Mapping
from dataclasses import asdict
from typing import TYPE_CHECKING, Any, Generic

from sem_core.extensions.base import Extension, WorldT
from sem_core.layout import Feature
from sem_core.state import Array, ObjectState, StateT

if TYPE_CHECKING:
    from sem_core.models.encoding import Encoding
    from sem_core.world import World

JsonObject = Mapping[str, Any]


class Representation(Extension[WorldT], Generic[WorldT, StateT]):
    """Stores and encodes a world's states. Override it for a state class or settings of its own."""

    def setup(self) -> dict[str, object]:
        """Return, as JSON data, what models and run folders record of the world that made them."""
        types = self.world.types
        kinds = {kind.name: list(map(_feature_data, kind.features)) for kind in types}
        links = {r.name: list(map(list, r.types)) for r in self.world.relations}
        setup = {"types": kinds, "facts": list(self.world.fact_names)}
        return {**setup, **({"relations": links} if links else {})}

    def mismatch(self, recorded: JsonObject) -> str:
        """Say how a recorded `setup` makes its models unfit for this world; empty if they fit."""
        if recorded == (now := self.setup()):
            return ""
        own = {f.name: list(f.choices) for f in self.world.layout.features}
        for feature in (f for kind in recorded.get("types", {}).values() for f in kind):
            if changed := set(feature.get("choices", ())) ^ set(own.get(feature["name"], ())):
                return (
                    f"other choices of {feature['name']} ({', '.join(sorted(changed))}). Choices "
                    "are part of the models, but a feature with `refers_to` takes any object"
                )
        same = recorded.get("relations") == now.get("relations")
        return "other object types, features or facts" if same else "other relations"

    def circumstances(self, state: StateT | None = None) -> dict[str, float]:
        """Return, by name, the quantities outside a state's objects that effects depend on.

        They are those of the state or, without one, of this world. Models record the range of each
        that they were trained on, and are not fit for a world beyond it. A name may end in
        ` of THING`, and those that agree up to there share a range.
        """
        return {}

    def as_found(self, state: StateT) -> "World":
        """Return the world as this observed state shows it to be: itself, unless that differs."""
        return self.world

    def for_planning(self, state: StateT) -> StateT:
        """Return an observed state as the models take it, such as with the robot's posture."""
        return state

    def header(self, state: StateT) -> dict[str, object]:
        """Return, as JSON data, all that `restore` needs besides a state's values."""
        atoms = {"atoms": sorted(state.atoms)} if state.atoms else {}
        return {"ids": state.ids, "kinds": state.kinds, **atoms}

    def restore(self, header: JsonObject, values: Array) -> ObjectState:
        """Rebuild a state from its `header` and its K * F values, which may be flattened.

        Under `setup`, a run folder adds to the header what it recorded of the world as it began.
        """
        rows = values.reshape(len(header["ids"]), len(self.world.layout.features))
        state = ObjectState(self.world.layout, header["ids"], header["kinds"], rows)
        return state.with_atoms(frozenset(map(tuple, header.get("atoms", ()))))

    def with_models(self, architecture: str) -> "World":
        """Return the world as models of this architecture know it. Its facts may differ."""
        return self.world

    def encoding(self, architecture: str) -> "Encoding | None":
        """Return the world's own network inputs for an architecture, or None for the engine's."""
        return None

    def work_per_object(self) -> float:
        """Return how much dearer than usual an object is to plan for; searches then try less."""
        return 1.0

    def planner_key(self) -> Hashable:
        """Return a key that is equal for two worlds only if they can share a planner."""
        return self.world.name, json.dumps(self.setup())


def _feature_data(feature: Feature) -> dict[str, object]:
    data = asdict(feature)
    lists = {name: list(data.pop(name)) for name in ("choices", "refers_to")}
    return data | {name: value for name, value in lists.items() if value}

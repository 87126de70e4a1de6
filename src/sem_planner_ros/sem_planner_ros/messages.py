"""A world's states and goals, to and from messages."""

import pkgutil
from array import array
from typing import Any, Generic

from sem_msgs.action import PlanTask, SolveTask
from sem_msgs.msg import Object, Scene
from sem_msgs.srv import PredictEffects

from sem_core import BaseTask, Catalog, Feature, InputError, ObjectState, ObjectType, World
from sem_core.extensions.base import WorldT
from sem_core.models.learned import LearnedModel
from sem_core.state import Layout
from sem_planner_ros.extension import extension_of


class Messages(Generic[WorldT]):
    """Converts for one world. The default sends objects by their features, and tasks by name.

    Attributes:
        world: The world.
    """

    def __init__(self, world: WorldT) -> None:
        self.world = world

    def scene(self, state: ObjectState | None) -> Scene:
        """Return one state as a `sem_msgs/Scene`; None gives an empty one."""
        return Scene(objects=[_object(entry) for entry in (state.objects() if state else [])])

    def state(self, scene: Scene, invented: bool = False) -> ObjectState | None:
        """Return the state in a `sem_msgs/Scene`, or None if that is empty.

        Args:
            scene: The message, which may come from anyone.
            invented: Whether it was made up and not observed, and so may be physically impossible.

        Raises:
            InputError: It is not a state of this world.
        """
        if not (scene.objects or scene.blocks):
            return None
        return ObjectState.from_objects(self.world.layout, _entries(scene))

    def task(self, goal: "PlanTask.Goal | SolveTask.Goal") -> BaseTask:
        """Return the task that a goal asks for, or raise `InputError`."""
        if goal.conditions:
            raise InputError(f"{self.world.name} takes no conditions; name a task")
        return Catalog.of(self.world).load_task(goal.task)

    def task_fields(self, text: str) -> dict[str, object]:
        """Return the fields of a goal for what a user typed as `--task`.

        A file is read here, by the client: the graph never opens a path that it is sent.
        """
        return {"task": text}

    def reset_state(self, seed: int) -> ObjectState | None:
        """Return the state to send to `twin/reset`, or None if the seed is all that it takes."""
        return None

    def predict(
        self,
        model: LearnedModel,
        request: "PredictEffects.Request",
        response: "PredictEffects.Response",
    ) -> None:
        """Fill in the response of `predict_effects` from the model. The default refuses."""
        raise InputError(f"predict_effects takes blocks, which {self.world.name} does not have")


class ClientMessages(Messages):
    """For a client, which may not know the graph's world: objects are read as they were sent."""

    def __init__(self, world: World) -> None:
        super().__init__(world)
        self._own = messages_of(world)

    def scene(self, state: ObjectState | None) -> Scene:
        """Convert as the client's own world does."""
        return self._own.scene(state)

    def state(self, scene: Scene, invented: bool = False) -> ObjectState | None:
        """Take the objects' types from the message."""
        if not scene.objects:
            return self._own.state(scene, invented)
        types = {o.type: ObjectType(o.type, list(map(Feature, o.features))) for o in scene.objects}
        return ObjectState.from_objects(Layout(list(types.values())), _entries(scene))


def messages_of(world: World) -> Messages:
    """Return the conversion that the world's extension names."""
    kind: type[Messages] = pkgutil.resolve_name(extension_of(world.name).messages)
    return kind(world)


def _object(entry: dict[str, Any]) -> Object:
    name, kind = entry.pop("name"), entry.pop("type")
    return Object(name=name, type=kind, features=list(entry), values=array("d", entry.values()))


def _entries(scene: Scene) -> list[dict[str, object]]:
    return [
        {**dict(zip(o.features, o.values, strict=False)), "name": o.name, "type": o.type}
        for o in scene.objects
    ]

"""A world's states and goals, to and from messages."""

import pkgutil
from array import array
from collections import defaultdict
from typing import Any, Generic

from sem_msgs.action import PlanTask, SolveTask
from sem_msgs.msg import Object, Relation, Scene, Step
from sem_msgs.srv import PredictEffects

from sem_core import (
    Array,
    BaseTask,
    Catalog,
    Document,
    Feature,
    InputError,
    ObjectState,
    ObjectType,
    Query,
    World,
    WorldFiles,
    layout,
)
from sem_core.extensions.base import WorldT
from sem_core.files.scenes import NO_OBJECT, message_data
from sem_core.models.learned import LearnedModel
from sem_core.skill import argument_texts, read_arguments
from sem_planner_ros.extension import extension_of

GOAL = "goal"
"""What messages call a task that came as text."""
_MOST_PREDICTED = 1000


class Messages(Generic[WorldT]):
    """Converts for one world. By default objects go by their features, and tasks by name or text.

    Attributes:
        world: The world.
    """

    def __init__(self, world: WorldT) -> None:
        self.world = world

    def scene(self, state: ObjectState | None) -> Scene:
        """Return one state as a `sem_msgs/Scene`; None gives an empty one."""
        if state is None:
            return Scene()
        rows = zip(state.objects(), state.values, strict=True)
        relations = [Relation(name=name, objects=objects) for name, *objects in state.relations]
        return Scene(objects=[_object(state, *row) for row in rows], relations=relations)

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
        data = message_data(scene)
        if invented:
            return WorldFiles.of(self.world).logged_state(data)
        return ObjectState.from_objects(self.world.layout, data["objects"], data["relations"])

    def task(self, goal: "PlanTask.Goal | SolveTask.Goal") -> BaseTask:
        """Return the task that a goal asks for, or raise `InputError`."""
        if goal.conditions:
            raise InputError(
                f"{self.world.name} takes no `conditions`; give them as text in `goal`"
            )
        return self.named_task(goal.task, goal.goal)

    def named_task(self, name: str, text: str) -> BaseTask:
        """Return the task in the `text` of a task file, or else the one of this name."""
        if text.strip():
            return WorldFiles.of(self.world).parse_task(Document(text, GOAL), GOAL)
        return Catalog.of(self.world).load_task(name)

    def task_fields(self, text: str) -> dict[str, object]:
        """Return the fields of a goal for what a user typed as `--task`.

        A file is read here, by the client: the graph never opens a path that it is sent.
        """
        is_file = WorldFiles.of(self.world).is_task_file(text)
        return {"goal": Document.read(text).text} if is_file else {"task": text}

    def reset_state(self, seed: int) -> ObjectState | None:
        """Return the state to send to `twin/reset`, or None if the seed is all that it takes."""
        state: ObjectState | None = self.world.start_state
        return state

    def predict(
        self,
        model: LearnedModel,
        request: "PredictEffects.Request",
        response: "PredictEffects.Response",
    ) -> None:
        """Fill in the response of `predict_effects` from the model."""
        if not (start := self.state(request.start, invented=True)):
            raise InputError("give a `start` scene, and the `steps` to predict from it")
        if len(request.steps) > _MOST_PREDICTED:
            raise InputError(f"a request takes at most {_MOST_PREDICTED} steps")
        for asked in request.steps:
            (skill,) = Catalog.of(self.world).load_skills([asked.skill])
            model.manifest.entry(skill.name)
            params = read_arguments(skill, start, asked.arguments or list(asked.params))
            (found,) = model.predict([Query(skill.name, start.repeated(1), params[None])])
            step = Step(skill=skill.name, params=array("d", params))
            step.arguments = list(argument_texts(skill, start, params))
            step.predicted = self.scene(start.as_in(found).rows(0))
            step.predicted_cost = float(found.costs[0])
            step.confidence = float(model.confidence(skill.name, found)[0])
            response.steps.append(step)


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
        return _as_sent(scene) if scene.objects else self._own.state(scene, invented)


def messages_of(world: World) -> Messages:
    """Return the conversion that the world's extension names."""
    kind: type[Messages] = pkgutil.resolve_name(extension_of(world.name).messages)
    return kind(world)


def _object(state: ObjectState, entry: dict[str, Any], row: Array) -> Object:
    name, kind = entry.pop("name"), entry.pop("type")
    values = [round(float(row[state.layout.columns[feature]]), 6) for feature in entry]
    labels = [NO_OBJECT if v is None else v if isinstance(v, str) else "" for v in entry.values()]
    message = Object(name=name, type=kind, features=list(entry), values=array("d", values))
    message.labels = labels if any(labels) else []
    return message


def _as_sent(scene: Scene) -> ObjectState:
    """A state whose layout is made up from the message, with the choices that occur in it."""
    data = message_data(scene)
    for entry in data["objects"]:
        entry.update({name: NO_OBJECT for name, value in entry.items() if value is None})
    choices: dict[str, dict[str, None]] = defaultdict(dict)
    for one in scene.objects:
        for feature, label in zip(one.features, one.labels, strict=False):
            choices[feature].update({label: None} if label else {})
    features = {
        name: Feature(name, choices=list(choices[name]))
        for o in scene.objects
        for name in o.features
    }
    types = {
        o.type: ObjectType(o.type, [features[name] for name in o.features]) for o in scene.objects
    }
    links = {
        one.name: layout.Relation(one.name, [list(types)] * len(one.objects))
        for one in scene.relations
    }
    made_up = layout.Layout(list(types.values()), list(links.values()))
    return ObjectState.from_objects(made_up, data["objects"], data["relations"])

"""Blocks, conditions and predictions, to and from messages."""

from sem_msgs.action import PlanTask, SolveTask
from sem_msgs.msg import Condition, Scene
from sem_msgs.srv import PredictEffects

from sem_core import BaseTask, Document, ObjectState
from sem_core.toolkit import LearnedModel
from sem_planner_ros.messages import Messages
from sem_tabletop import RegionTask, State, Tabletop
from sem_tabletop_ros import predictions
from sem_tabletop_ros.scenes import scene_message, scene_state

_SINGLE_VALUES = ("region", "color", "label", "upright", "within", "optional")
_RELATIONS, _NO_BLOCK = ("on", "next_to", "inside"), -1


class TabletopMessages(Messages[Tabletop]):
    """Sends a state as blocks, and a task file as conditions."""

    def scene(self, state: ObjectState | None) -> Scene:
        """Return the blocks and the obstacles."""
        return scene_message(state) if isinstance(state, State) else Scene()

    def state(self, scene: Scene, invented: bool = False) -> State | None:
        """Check the blocks as a scene file's would be."""
        if not (scene.blocks or scene.objects):
            return None
        return scene_state(scene, self.world.cell if invented else None)

    def task(self, goal: "PlanTask.Goal | SolveTask.Goal") -> BaseTask:
        """Return the named task, or one made of the goal's conditions."""
        if not goal.conditions:
            return super().task(goal)
        data = {"goal": list(map(_condition_data, goal.conditions))}
        return RegionTask(self.world.cell, Document.of(data, "conditions"))

    def reset_state(self, seed: int) -> State:
        """Return the scene that the client's options describe."""
        return self.world.start(None, seed)

    def predict(
        self,
        model: LearnedModel,
        request: "PredictEffects.Request",
        response: "PredictEffects.Response",
    ) -> None:
        """Also take the flat arrays, in which many states of blocks fit."""
        if not request.colors:
            return super().predict(model, request, response)
        queries = predictions.queries_from(request, model.manifest)
        return predictions.fill_response(response, model.predict(queries))


def _condition_data(message: Condition) -> dict[str, object]:
    named = {name: getattr(message, name) for name in _SINGLE_VALUES}
    named |= {"ids": list(message.ids), "at": list(message.at)}
    turned = {"yaw": message.yaw[0]} if len(message.yaw) else {}
    others = {name: getattr(message, name) for name in _RELATIONS}
    return (
        {name: value for name, value in named.items() if value}
        | turned
        | {name: id_ for name, id_ in others.items() if id_ != _NO_BLOCK}
    )

"""The `sem_inference` node: serves the effect models, and swaps them without a restart."""

import os
from typing import Any

from sem_msgs.srv import DescribeModels, PredictEffects, ReloadModels

from sem_core import SemError
from sem_core.errors import ModelError
from sem_core.models.bundle import Bundle
from sem_core.models.learned import LearnedModel
from sem_core.models.versions import Versions
from sem_planner_ros.bringup.graph import starting_models
from sem_planner_ros.graph_node import GraphNode, run_node
from sem_planner_ros.options import Options
from sem_ros_util.serving import serve

# A caller names the models it began with, so those stay for a while after a swap.
_KEPT = 8


class Inference(GraphNode[Options]):
    """Follows the run folder's served version whenever that changes."""

    def __init__(self) -> None:
        super().__init__("sem_inference")
        self._models: dict[str, LearnedModel] = {}
        self._versions = Versions(self.options.run_folder)
        self._followed = self._versions.served()
        self._problem = ""
        self._load(starting_models(self.options, self.world))
        serve(self, PredictEffects, "predict_effects", self._predict)
        serve(self, DescribeModels, "describe_models", self._describe)
        serve(self, ReloadModels, "reload_models", self._reload)
        self.every(1.0, self._follow)

    def problem(self) -> str:
        """Why a newer version is not being served."""
        return self._problem

    def _load(self, bundle: Bundle) -> None:
        bundle.manifest.check_fits(self.world)
        model = LearnedModel(self.world, bundle)
        self._models.pop(bundle.digest, None)
        self._models = dict([*self._models.items(), (bundle.digest, model)][-_KEPT:])
        self._digest, self._manifest, self._folder = bundle.digest, bundle.manifest, bundle.origin
        self.get_logger().info(f"serving version {bundle.manifest.version} of {bundle.origin}")

    def _predict(self, request: Any, response: Any) -> None:
        if not (model := self._models.get(request.models or self._digest)):
            raise ModelError("the models with that digest are gone; ask describe_models again")
        self.messages.predict(model, request, response)

    def _describe(self, request: Any, response: Any) -> None:
        response.digest, response.version = self._digest, self._manifest.version
        response.folder = os.path.abspath(self._folder)
        if request.known != self._digest:
            response.manifest = self._manifest.model_dump_json()

    def _reload(self, request: Any, response: Any) -> None:
        number = request.version or self._versions.served()
        self._load(
            self._versions.read(number) if number else starting_models(self.options, self.world)
        )
        if request.version:
            self._versions.serve(request.version)
        self._followed, response.version = number, self._manifest.version

    def _follow(self) -> None:
        try:
            if (number := self._versions.served()) and number != self._followed:
                self._load(self._versions.read(number))
                self._followed = number
            self._problem = ""
        except SemError as error:
            self._problem = f"still serving version {self._manifest.version}: {error}"


def main() -> None:
    """Run the node."""
    run_node(Inference)


if __name__ == "__main__":
    main()

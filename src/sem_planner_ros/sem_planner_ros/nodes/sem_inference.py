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
from sem_ros_util.clock import Clock
from sem_ros_util.serving import serve

# A caller names the models it began with, so those stay for a while after a swap.
_KEPT = 8


class Inference(GraphNode[Options]):
    """Follows the run folder's served version whenever that changes."""

    def __init__(self, clock: Clock | None = None, **defaults: object) -> None:
        super().__init__("sem_inference", clock, **defaults)
        self._models: dict[str, LearnedModel] = {}
        self._versions = Versions(self.options.run_folder)
        self._followed = self._versions.served()
        self._problem = self._digest = ""
        if bundle := starting_models(self.options, self.world):
            self._load(bundle)
        serve(self, PredictEffects, "predict_effects", self._predict)
        serve(self, DescribeModels, "describe_models", self._describe)
        serve(self, ReloadModels, "reload_models", self._reload)
        self.every(1.0, self._follow)

    def problem(self) -> str:
        """Why a newer version is not being served."""
        return self._problem

    def _load(self, bundle: Bundle) -> None:
        bundle.manifest.check_fits(self.world)
        model = LearnedModel(bundle.manifest.known_world(self.world), bundle)
        self._models.pop(bundle.digest, None)
        self._models = dict([*self._models.items(), (bundle.digest, model)][-_KEPT:])
        self._digest, self._manifest, self._folder = bundle.digest, bundle.manifest, bundle.origin
        self.get_logger().info(f"serving version {bundle.manifest.version} of {bundle.origin}")

    def _check_loaded(self) -> None:
        if not self._digest:
            raise ModelError(
                f"there are no models of {self.world.name} yet; record some executions, and run "
                f"`sem learn --world {self.world.name} --from BAG --out {self.options.run_folder}`"
            )

    def _predict(self, request: Any, response: Any) -> None:
        self._check_loaded()
        if not (model := self._models.get(request.models or self._digest)):
            raise ModelError("the models with that digest are gone; ask describe_models again")
        self.messages.predict(model, request, response)

    def _describe(self, request: Any, response: Any) -> None:
        self._check_loaded()
        response.digest, response.version = self._digest, self._manifest.version
        response.folder = os.path.abspath(self._folder)
        if request.known != self._digest:
            response.manifest = self._manifest.model_dump_json()

    def _reload(self, request: Any, response: Any) -> None:
        number = request.version or self._versions.served()
        bundle = (
            self._versions.read(number) if number else starting_models(self.options, self.world)
        )
        if bundle:
            self._load(bundle)
        self._check_loaded()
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
            serving = (
                f"still serving version {self._manifest.version}" if self._digest else "no models"
            )
            self._problem = f"{serving}: {error}"


def main() -> None:
    """Run the node."""
    run_node(Inference)


if __name__ == "__main__":
    main()

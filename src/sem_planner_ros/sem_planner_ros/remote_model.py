"""`sem_inference` behind the effect model interface."""

import time
from collections.abc import Iterator, Sequence
from typing import Any

from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from sem_msgs.srv import DescribeModels, PredictEffects

from sem_core.errors import UnavailableError
from sem_core.models.bundle import Manifest
from sem_core.models.effect import EffectModel, Prediction, Query, concatenated
from sem_planner_ros import conversions
from sem_ros_util.calling import DISCOVERY_S, checked, wait_for

_ANSWER_S, _TRIES = 2.0, 3
# About 200 kB of reply; Fast DDS gets much slower with larger messages.
_BLOCKS_PER_REQUEST = 6000


class InferenceClient:
    """Has its own node, which the calling thread spins: a search makes many short calls."""

    def __init__(self, namespace: str) -> None:
        private = {"use_global_arguments": False, "start_parameter_services": False}
        self._node = Node("_inference_client", namespace=namespace, enable_rosout=False, **private)
        self._predict = self._node.create_client(PredictEffects, "predict_effects")
        self._describe = self._node.create_client(DescribeModels, "describe_models")
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(self._node)
        self._current: RemoteModel | None = None

    def ready(self) -> bool:
        """Whether the inference node has been discovered."""
        return bool(self._predict.service_is_ready())

    def current(self) -> "RemoteModel":
        """The models served now. The result goes on using them when newer ones arrive."""
        known = self._current.digest if self._current else ""
        response = self._call(self._describe, DescribeModels.Request(known=known))
        if self._current is None or response.manifest:
            manifest = Manifest.model_validate_json(response.manifest)
            self._current = RemoteModel(self, response.digest, manifest)
        return self._current

    def predict(self, queries: Sequence[Query], digest: str) -> list[Prediction]:
        """One round trip."""
        response = self._call(self._predict, conversions.prediction_request(queries, digest))
        return conversions.predictions_from(response, queries)

    def _call(self, client: Any, request: Any) -> Any:
        # Asking again is harmless, and covers a reply lost while the node restarted.
        for _ in range(_TRIES):
            if not wait_for(client.service_is_ready, DISCOVERY_S):
                break
            future, deadline = client.call_async(request), time.monotonic() + _ANSWER_S
            # `spin_until_future_complete` would leak a task in the executor on every call.
            while not future.done() and time.monotonic() < deadline:
                self._executor.spin_once(0.1)
            if future.done():
                return checked(future.result())
            client.remove_pending_request(future)
        raise UnavailableError("sem_inference does not answer; is its node running?")


class RemoteModel(EffectModel):
    """One version of the models, named by its digest."""

    def __init__(self, client: InferenceClient, digest: str, manifest: Manifest) -> None:
        self._client, self.digest, self.manifest = client, digest, manifest

    def predict(self, queries: Sequence[Query]) -> list[Prediction]:
        """See `EffectModel.predict`."""
        most = max(1, _BLOCKS_PER_REQUEST // len(queries[0].states.ids))
        pieces = [query.split(most) for query in queries]
        requests = _packed([piece for parts in pieces for piece in parts], most)
        done = (p for request in requests for p in self._client.predict(request, self.digest))
        return [concatenated([next(done) for _ in parts]) for parts in pieces]


def _packed(queries: list[Query], most_rows: int) -> Iterator[list[Query]]:
    pack: list[Query] = []
    for query in queries:
        if sum(len(q.params) for q in [*pack, query]) > most_rows:
            yield pack
            pack = []
        pack.append(query)
    yield pack

"""Calls a service that makes a robot act, which can neither be cancelled nor be asked twice."""

import math
from typing import Any

from sem_core import SemError
from sem_core.errors import RobotError
from sem_ros_util.clock import Check
from sem_ros_util.node import ThreadedNode
from sem_ros_util.sharing import STOP_S


class ActingService:
    """One request at a time, each sent once."""

    def __init__(self, node: ThreadedNode, service: Any, name: str) -> None:
        self.name = node.resolve_service_name(name)
        self._node, self._client = node, node.create_client(service, name)
        self._answer: Any = None
        self._servers, self._awaited = 0, False

    def ready(self) -> bool:
        """Whether a server has been discovered."""
        return bool(self._client.service_is_ready())

    def call(self, request: Any, check: Check) -> Any:
        """Return the response. If `check` raises, that is passed on once the service has ended."""
        node = self._node
        self._awaited, self._servers = True, node.count_services(self.name)
        self._answer = answer = node.call_and_wait(lambda: self._client.call_async(request))
        try:
            node.clock.wait_for(lambda: not self._at_work(), math.inf, check)
        except SemError:
            node.clock.wait_for(lambda: not self._at_work(), STOP_S)
            raise
        finally:
            self._awaited = False
        if not answer.done():
            raise RobotError(f"{self.name} lost the request; its node may have died")
        return answer.result()

    def unfinished(self) -> str:
        """Say so if the server may still be acting on a request that was given up."""
        if self._awaited or not self._at_work():
            return ""
        return f"{self.name} is hung: it has not answered, so the robot may be moving"

    def _at_work(self) -> bool:
        # A further server is the successor of one that has died, which DDS lists for 20 s more.
        if not 0 < self._node.count_services(self.name) <= self._servers:
            self._answer = None
        return self._answer is not None and not self._answer.done()

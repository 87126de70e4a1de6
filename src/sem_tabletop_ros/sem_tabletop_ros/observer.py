"""Reads the blocks from the `world_state` topic."""

import math
from contextlib import suppress
from typing import Any

from sem_msgs.msg import WorldState

from sem_core import Array, InputError
from sem_core.errors import PerceptionError
from sem_ros_util.clock import Check
from sem_ros_util.node import LATCHED, ThreadedNode
from sem_tabletop import State
from sem_tabletop_ros.scenes import box_rows, scene_state

_PATIENCE_S = 8.0
_STALE_S = 1.5


class Observer:
    """For worker threads."""

    def __init__(self, node: ThreadedNode) -> None:
        self._clock = node.clock
        self._latest: tuple[Any, float] = None, -math.inf
        node.create_subscription(WorldState, "world_state", self._receive, LATCHED)

    def current(self, check: Check, patience: float = _PATIENCE_S) -> State:
        """The blocks at rest, without waiting if they already are."""
        return self._await(check, 0, True, patience)

    def fresh(self, check: Check, patience: float = _PATIENCE_S) -> State:
        """The blocks at rest, from detections that were all made after this call began."""
        before = self._latest
        self._clock.wait_for(lambda: self._latest is not before, _STALE_S, check)
        message = self._latest[0]
        since = _nanoseconds(message.header.stamp) if message else 0
        return self._await(check, since, True, patience)

    def last_known(self, check: Check) -> State:
        """The blocks, even if some are hidden or moving."""
        return self._await(check, 0, False, _PATIENCE_S)

    def latest(self) -> State | None:
        """The blocks in the last message, if it has any. It does not wait."""
        message = self._latest[0]
        with suppress(InputError):
            return scene_state(message.scene) if message else None
        return None

    def newcomers(self) -> Array:
        """(N, 7) boxes that a moving arm must heed, from the last message."""
        message = self._latest[0]
        return box_rows(message.newcomers if message else ())

    def _await(self, check: Check, since: int, settled: bool, patience: float) -> State:
        message, problem = None, ""

        def usable() -> bool:
            nonlocal message, problem
            message, received = self._latest
            if self._clock.now() - received > _STALE_S:
                problem = "nothing is published on world_state; is its node running?"
            elif message.problem and (settled or not message.scene.blocks):
                problem = message.problem
            else:
                problem = "too few new detections" if _nanoseconds(message.since) < since else ""
            return not problem

        if not self._clock.wait_for(usable, patience, check) or message is None:
            raise PerceptionError(f"cannot observe the blocks: {problem}")
        try:
            return scene_state(message.scene)
        except InputError as error:
            raise PerceptionError(f"cannot use the observed {error}") from None

    def _receive(self, message: Any) -> None:
        self._latest = message, self._clock.now()


def _nanoseconds(stamp: Any) -> int:
    return int(stamp.sec * 10**9 + stamp.nanosec)

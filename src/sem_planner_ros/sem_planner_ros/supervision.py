"""Runs a world's own code so that it can be stopped, and so that no wait for it is endless."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

from sem_core import Arena, SemError, SkillError
from sem_core.errors import CancelledError, RobotError, costing
from sem_core.support.plugins import reporting_world_errors
from sem_ros_util.clock import Check, Clock

Result = TypeVar("Result")
_STOP_AGAIN_S = 0.2


def started(work: Callable[[], Result]) -> "Future[Result]":
    """Begin `work` on a thread that does not keep the process from ending."""
    future: Future[Result] = Future()

    def run() -> None:
        try:
            with reporting_world_errors():
                future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future


def supervised(
    running: "Future[float]",
    arena: Arena,
    skill: str,
    clock: Clock,
    check: Check,
    timeout: float,
    stop_s: float,
) -> float:
    """Wait for a skill's cost. Stop the skill once `check` raises, or after `timeout` seconds.

    Raises:
        SemError: Why it was stopped, but only once it has; or that it did not within `stop_s`.
    """
    began = clock.now()
    cause: SemError | None
    try:
        ended = clock.wait_for(running.done, timeout, check)
        cause = None if ended else SkillError(f"{skill} timed out after {timeout:g} s")
    except SemError as error:
        cause = error
    if cause is None:
        return running.result()
    stopper = started(lambda: _keep_stopping(arena, running))
    if not clock.wait_for(running.done, stop_s):
        fault = f" ({stopper.exception()})" if stopper.done() else ""
        raise RobotError(f"{cause}, but {skill} did not stop within {stop_s:g} s{fault}")
    # A late `stop` must not reach the next skill.
    clock.wait_for(stopper.done, stop_s)
    own = running.exception()
    if isinstance(own, SemError) and not isinstance(own, CancelledError | SkillError):
        cause = type(own)(f"{cause}; {own}") if isinstance(own, RobotError) else own
    if getattr(own, "nothing_ran", False):
        # A timeout says nothing of a skill that was never begun.
        cause = RobotError(f"{cause} before it began") if isinstance(cause, SkillError) else cause
        cause.nothing_ran = True
        raise cause
    cost = running.result() if own is None else getattr(own, "cost", 0.0) or clock.now() - began
    with costing(lambda: cost):
        raise cause


def _keep_stopping(arena: Arena, running: "Future[float]") -> None:
    # The first call may come before `execute` has anything to stop.
    over = threading.Event()
    running.add_done_callback(lambda _: over.set())
    while not over.is_set():
        arena.stop()
        over.wait(_STOP_AGAIN_S)

"""Every failure the planner reports, each with the number the ROS results carry."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any


class SemError(Exception):
    """Root of all errors. The message is meant for the user and names the cause."""

    code = 1
    cost = 0.0
    """What the attempt at a skill had cost when it ended in this error."""
    nothing_ran = False
    """Whether an attempt at a skill ended in this error before the robot had begun it."""

    def __reduce__(self) -> tuple[object, ...]:
        # Subclasses take other arguments than their message, and errors leave worker processes.
        return error_from_code, (self.code, str(self))


class InputError(SemError):
    """A file, option or goal is wrong. Nothing has moved."""

    code = 10
    nothing_ran = True


class UnknownNameError(InputError):
    """A name that is not among the valid choices."""

    def __init__(self, kind: str, name: str, choices: Iterable[str]) -> None:
        super().__init__(f"unknown {kind} {name[:80]!r}; choose from: {', '.join(choices)}")


class MissingObjectError(InputError, ValueError):
    """An object that a goal or a skill names is not in the state."""

    def __init__(self, name: object, present: Iterable[object], where: str = "") -> None:
        there = ", ".join(map(str, present))
        super().__init__(f"{where}there is no object {str(name)[:80]!r}; the objects are: {there}")


class NoSimulationError(InputError):
    """A world that has only a real robot was asked to simulate."""

    def __init__(self, world: str, method: str) -> None:
        super().__init__(
            f"the world {world} has no `{method}`, so it cannot be simulated; use `sem up real` "
            "and `sem learn --from`, or `sem plan` with a `--scene`"
        )


class ModelError(InputError):
    """Effect models are missing, damaged or made for another world or workcell."""

    code = 11


class StorageError(InputError):
    """A run folder cannot be read or written."""

    code = 12


class NoPlanError(SemError):
    """The search ended without reaching the goal."""

    code = 20

    def __init__(self, message: str, plan_time_s: float = 0.0, expansions: int = 0) -> None:
        super().__init__(message)
        self.plan_time_s, self.expansions = plan_time_s, expansions


class GoalNotReachedError(SemError):
    """Execution ended in a state that does not meet the goal."""

    code = 21


class TrainingError(SemError):
    """Training diverged."""

    code = 22


class SkillError(SemError):
    """A skill gave up, in a state from which another plan can be tried."""

    code = 35


class WorldError(SemError):
    """A world's own code raised."""

    code = 13


class PerceptionError(SemError):
    """No trustworthy observation of the blocks is available."""

    code = 30


class PreconditionError(SemError):
    """A skill was asked to start where it does not apply."""

    code = 31
    nothing_ran = True


class UnsafeMotionError(SemError):
    """A motion is out of reach, beyond a limit or in collision, and was not sent."""

    code = 32


class GraspError(SemError):
    """The hand closed on nothing. It has opened again and the arm is home."""

    code = 33


class RobotError(SemError):
    """The driver is missing or silent, or it rejected or aborted a motion."""

    code = 34


class NotReadyError(RobotError):
    """The robot would not begin a skill. It is asked again for `patience` seconds."""

    nothing_ran = True

    def __init__(self, message: str, patience: float = 10.0) -> None:
        super().__init__(message)
        self.patience = patience


class ReflexError(RobotError):
    """The robot stopped itself, and a person must recover it."""

    def __init__(self, message: str = "") -> None:
        super().__init__(
            message
            or "a reflex or another robot error has stopped the arm and its controllers; clear "
            "the cause, then run `sem recover`"
        )


class HiddenSpaceError(SemError):
    """A goal depends on space that has not been seen, so it cannot be called reached.

    `detours` are tasks, any of which may bring some of that space into view.
    """

    code = 36
    detours: Sequence[Any] = ()


class BusyError(SemError):
    """Another goal owns the resource."""

    code = 40


class CancelledError(SemError):
    """The caller asked to stop."""

    code = 41


class UnavailableError(SemError):
    """A process we depend on is missing or did not answer in time."""

    code = 42


class InterruptedByOthersError(SemError):
    """A person or another program has stopped the robot, or has given it a goal of their own."""

    code = 43


@contextmanager
def costing(spent: Callable[[], float]) -> Iterator[None]:
    """Give any error that ends the block the cost that `spent` then returns."""
    try:
        yield
    except SemError as error:
        error.cost = spent()
        raise


@contextmanager
def refusing() -> Iterator[None]:
    """Mark any error that ends the block as having come before the robot began a skill."""
    try:
        yield
    except SemError as error:
        error.nothing_ran = True
        raise


def error_from_code(code: int, message: str) -> SemError:
    """Rebuild an error that crossed a process boundary as a number and a text."""
    kinds: list[type[SemError]] = [*SemError.__subclasses__(), ModelError, StorageError]
    return next((kind for kind in kinds if kind.code == code), SemError)(message)

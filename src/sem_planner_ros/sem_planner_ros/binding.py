"""What a user has said of one skill: how to ask the robot for it, and how to read the answer."""

import math
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from sem_core.errors import InputError, WorldError
from sem_ros_util.fields import conformed, telling_fields
from sem_ros_util.once import ActingService
from sem_ros_util.sharing import SharedAction

Reader = Callable[[Any], object]


@dataclass(frozen=True)
class Binding:
    """The arguments of `ActionRobot.bind`, with the server's client and its two message types."""

    skill: str
    server: SharedAction | ActingService
    request_type: type
    result_type: type
    goal: Callable[..., object]
    success: Reader | None
    failure: Reader | None
    cost: Callable[[Any], float] | None
    uses: Collection[str]

    def __post_init__(self) -> None:
        # Otherwise a misspelt field would be found only once the robot had moved.
        for name in ("success", "failure", "cost"):
            with suppress(LookupError, ArithmeticError, ValueError):
                try:
                    if (read := getattr(self, name)) is not None:
                        read(self.result_type())
                except (AttributeError, NameError, TypeError) as error:
                    raise InputError(self._mistake(name, f"raised {error!r}")) from None

    def request(self, arguments: Sequence[object]) -> Any:
        """Return the message that asks for the skill with these parameters."""
        try:
            made = self.goal(*arguments)
        except Exception as error:
            raise WorldError(self._mistake("goal", f"raised {error!r}")) from None
        try:
            return conformed(made, self.request_type, "goal")
        except ValueError as error:
            raise WorldError(self._mistake("goal", f"is wrong: {error}")) from None

    def why_failed(self, result: Any, aborted: bool) -> str:
        """Return the reason for a failure, or the empty string for a success."""
        reason = self._read("failure", result)
        if self.success:
            if self._read("success", result):
                return ""
        elif not (aborted or reason or (not self.failure and _denies_success(result))):
            return ""
        if isinstance(reason, str) and reason:
            return reason
        what = f"{self.server.name} {'aborted the goal' if aborted else 'reported a failure'}"
        return f"{what} ({fields})" if (fields := telling_fields(result)) else what

    def cost_of(self, result: Any, seconds: float) -> float:
        """Return what the skill cost."""
        cost = self._read("cost", result) if self.cost else seconds
        with suppress(TypeError, ValueError):
            if 0 <= float(cost) < math.inf:
                return float(cost)
        raise WorldError(self._mistake("cost", f"gave {cost!r:.80}, and not a number of 0 or more"))

    def _read(self, name: str, result: Any) -> Any:
        try:
            return (read := getattr(self, name)) and read(result)
        except Exception as error:
            raise WorldError(self._mistake(name, f"raised {error!r}")) from None

    def _mistake(self, name: str, what: str) -> str:
        return f"in the binding of {self.skill}, `{name}` {what}"


def _denies_success(result: Any) -> bool:
    return getattr(result, "success", None) is False

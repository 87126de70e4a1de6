"""Looks at a real robot until what it reports has caught up with what it did."""

import math
from collections.abc import Callable

from sem_core import Array, ObjectState, SemError
from sem_core.errors import PerceptionError
from sem_core.execution.judging import WRONG_BY_TOLERANCES
from sem_ros_util.clock import Check, Clock

BLINK_S = 4.0
"""For how long an object that is missing is looked for, before it counts as gone."""
_LOOK_AGAIN_S = 0.1
# In multiples of the lag: how long an effect may be overdue, and how long things may keep changing.
_OVERDUE, _RESTLESS = 4, 10


class Settling:
    """Follows every observation, to know since when nothing has changed and what is missing."""

    def __init__(self, clock: Clock, lag: float) -> None:
        self._clock, self._lag = clock, lag
        # Each object's features at its last change.
        self._known: dict[str | int, Array] = {}
        self._still_from = -math.inf
        self._relations: set[tuple[str, ...]] = set()
        self._changed: list[str] = []
        self._missing_since: dict[str | int, float] = {}

    def note(self, state: ObjectState) -> None:
        """Take in an observation."""
        now, known = self._clock.now(), self._known
        changed = {
            name: row
            for name, row in zip(state.ids, state.values, strict=True)
            if name not in known or state.layout.distance(row, known[name]) >= 1
        }
        if (relations := set(state.relations)) != self._relations:
            linked = {name for _, *names in relations ^ self._relations for name in names}
            self._changed, self._relations = sorted(linked) or ["a relation"], relations
            self._still_from = max(now, self._still_from)
        if changed:
            self._changed = list(map(str, changed))
            self._still_from = max(now, self._still_from)
        since = {name: self._missing_since.get(name, now) for name in known.keys() - set(state.ids)}
        self._missing_since = {name: t for name, t in since.items() if now - t < BLINK_S}
        gone = since.keys() - self._missing_since.keys()
        self._known = {name: row for name, row in (known | changed).items() if name not in gone}

    def disturb(self, effect_unknown: bool = False) -> None:
        """Note that the robot may have acted until now. An unknown effect is waited for in full."""
        overdue = (_OVERDUE - 1) * self._lag if effect_unknown else 0.0
        self._still_from = max(self._still_from, self._clock.now() + overdue)

    def settled(
        self,
        look: Callable[[], ObjectState],
        check: Check,
        awaited: Callable[[ObjectState], bool] = lambda _: True,
    ) -> ObjectState:
        """Return a state that has stayed the same for the lag, and from which nothing is missing.

        Args:
            look: Observes once, and passes the state to `note`.
            check: May raise to end the wait.
            awaited: While it is false, the wait goes on for a few times the lag.

        Raises:
            SemError: The robot cannot be observed, or its state keeps changing.
        """
        clock, began = self._clock, self._clock.now()
        while True:
            asked = clock.now()
            waited = asked - began
            try:
                state = look()
            except SemError:
                # A robot may well fail to describe a scene from which something has blinked out.
                if clock.now() - began >= BLINK_S:
                    raise
            else:
                at_rest = not self._lag or asked - self._still_from >= self._lag
                caught_up = waited >= _OVERDUE * self._lag or awaited(state)
                if at_rest and caught_up and not self._missing_since:
                    return state
                if waited > _RESTLESS * self._lag + BLINK_S:
                    names = ", ".join(self._changed[:5])
                    raise PerceptionError(
                        f"the state has not settled in {waited:.0f} s: {names} kept changing; if "
                        "that is noise, raise the feature's `tolerance`"
                    )
            clock.sleep(_LOOK_AGAIN_S, check)


def shows_effect(start: ObjectState, expected: ObjectState | None, state: ObjectState) -> bool:
    """Return whether `state` has the changes that were expected, or else any change at all."""
    if (seen := state.restricted_to(start.ids)) is None:
        return True
    if expected is None or expected.ids != start.ids:
        return bool((seen.distance(start) >= 1).any())
    to_change = expected.distance(start) >= 1
    return not (to_change & (seen.distance(expected) >= WRONG_BY_TOLERANCES)).any()

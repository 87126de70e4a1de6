"""How a logged execution ended, in whichever of the usual ways its logger says so.

Only `failure` is ours. A line in which another key may mean a failure is never read as a success.
"""

import difflib
import json
import re
from collections.abc import Iterator, Mapping
from enum import Enum, auto

from sem_core.errors import InputError


class Ending(Enum):
    """What a key, or a whole line, says of an execution."""

    WORKED = auto()
    FAILED = auto()
    INTERRUPTED = auto()
    UNCLEAR = auto()


def _set(words: str) -> frozenset[str]:
    return frozenset(words.split())


# The words of keys.
_SUCCESS_KEYS = _set("success succeeded successful ok worked")
_FAILURE_KEYS = _set("failure failures failed fail aborted error errors err exception timedout")
_INTERRUPTION_KEYS = _set("interrupted cancelled canceled preempted rejected")
_STATUS_KEYS = _set("status result outcome")
_FILLERS = _set("is was has skill action goal execution exec msg message text reason code")
# The words of values.
_YES = _set("true yes y 1")
_NO = _set("false no n 0")
_NOTHING = _set("none null nil nan na noerror nofailure") | {""}
_WORKED = _set("ok okay success succeeded successful done complete completed finished passed")
_FAILED = _set("failure failed fail aborted abort error timeout timedout unsuccessful")
# Of action_msgs/GoalStatus. Its 4, success, means aborted in ROS 1, and so stays unclear.
_GOAL_STATUS = {"5": Ending.INTERRUPTED, "6": Ending.FAILED}
_MOVEIT_SUCCESS = "1"
_DEEPEST = 4


def read_ending(entry: Mapping[str, object]) -> Ending:
    """Return how a line's execution ended, given the line without its states.

    Raises:
        InputError: The line contradicts itself, or may or may not mean a failure.
    """
    for key in entry:
        _check_spelling(key)
    said: dict[Ending, str] = {}
    claims_success = ""
    for key, value, ending in _statements(entry, own=True, depth=0):
        shown = f"{json.dumps(key[:40])}: {json.dumps(value, ensure_ascii=False):.60}"
        said.setdefault(ending, shown)
        if ending is Ending.WORKED and _subject(key) in _SUCCESS_KEYS:
            claims_success = shown
    for ending in (Ending.INTERRUPTED, Ending.FAILED):
        if ending in said and claims_success:
            raise InputError(f"{claims_success} contradicts {said[ending]}; keep the true one")
        if ending in said:
            return ending
    if Ending.UNCLEAR in said and not (claims_success or "failure" in entry):
        raise InputError(
            f'{said[Ending.UNCLEAR]} may mean that the skill failed; add "failure" with the '
            'reason, or with "" if it ran to its end'
        )
    return Ending.WORKED


def _check_spelling(key: str) -> None:
    if (subject := _subject(key)) not in _SUCCESS_KEYS | _FAILURE_KEYS:
        for close in difflib.get_close_matches(subject, ["failure", "success"], 1, 0.8):
            if abs(len(close) - len(subject)) <= 1:
                raise InputError(f"unknown key {key[:40]!r}; did you mean {close!r}?")


def _statements(
    entry: Mapping[str, object], own: bool, depth: int
) -> Iterator[tuple[str, object, Ending]]:
    """Yield what each key says. `own` is whether these keys are about the execution itself."""
    for key, value in entry.items():
        subject = _subject(key)
        if isinstance(value, dict) and subject not in _FAILURE_KEYS:
            if depth < _DEEPEST:
                yield from _statements(value, own and subject in _STATUS_KEYS, depth + 1)
        elif own and (ending := _says(subject, value, "code" in _words(key))):
            yield key, value, ending
        # `grasp_success` or `battery: {status: error}` may be about something else.
        elif any(_hints_at_failure(word, value) for word in {subject, *_words(key)[-1:]}):
            yield key, value, Ending.UNCLEAR


def _says(subject: str, value: object, is_code: bool = False) -> Ending | None:
    word = _word(value)
    if subject in _SUCCESS_KEYS:
        if word in _YES | _WORKED:
            return Ending.WORKED
        return Ending.FAILED if word in _NO | _FAILED else Ending.UNCLEAR
    if subject in _FAILURE_KEYS:
        if word in _NO | _NOTHING | _WORKED:
            return Ending.WORKED
        if word in _INTERRUPTION_KEYS:
            return Ending.INTERRUPTED
        if is_code:
            return Ending.UNCLEAR if word == _MOVEIT_SUCCESS else Ending.FAILED
        # A number may be a distance or a count, and a mapping may hold a code for success.
        counted = type(value) in (int, float) and subject not in ("failure", "failed", "aborted")
        return Ending.UNCLEAR if counted or isinstance(value, dict) else Ending.FAILED
    if subject in _INTERRUPTION_KEYS:
        if word in _NO | _NOTHING:
            return Ending.WORKED
        return Ending.INTERRUPTED if word in _YES else Ending.UNCLEAR
    if subject in _STATUS_KEYS:
        if word in _WORKED or value is True:
            return Ending.WORKED
        if word in _FAILED or value is False:
            return Ending.FAILED
        if word in _INTERRUPTION_KEYS:
            return Ending.INTERRUPTED
        return _GOAL_STATUS.get(word, Ending.UNCLEAR)
    return None


def _hints_at_failure(subject: str, value: object) -> bool:
    if subject in ("completed", "finished"):
        subject = "success"
    elif subject == "timeout":
        return value is True
    elif subject in ("returncode", "exit"):
        return _word(value) not in _NO | _NOTHING
    elif subject in ("state", "reason"):
        return _word(value) in _FAILED | _INTERRUPTION_KEYS
    return _says(subject, value) in (Ending.FAILED, Ending.INTERRUPTED)


def _words(key: str) -> list[str]:
    return [word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", key)]


def _subject(key: str) -> str:
    """`errorMsg` and `error_code` are both about `error`."""
    return "".join(word for word in _words(key) if word not in _FILLERS)


def _word(value: object) -> str:
    """One spelling for `GoalStatus.STATUS_ABORTED` and `aborted`, or for `0.0` and `"0"`."""
    if isinstance(value, bool) or value is None:
        return str(value).lower()
    if isinstance(value, int | float):
        return str(value).removesuffix(".0")
    if not isinstance(value, str):
        return "something" if value else ""
    name = re.sub(r"^(\w+\.(?=[A-Z_]+$))?(STATUS_)?", "", value.strip())
    return re.sub(r"[\s_/.]|-(?!\d)", "", name).casefold()

"""Ranks leaning grasps by what they ask of the whole arm, which the hand's room does not show."""

from collections.abc import Sequence

import numpy as np

from sem_core import Array
from sem_tabletop.motion.arm import Arm
from sem_tabletop.motion.commands import Waypoint
from sem_tabletop.motion.lines import angles_of, hand_rotation
from sem_tabletop.motion.sweep import Sweep

Ends = tuple[Sequence[Waypoint], Sequence[Waypoint]]
"""For taking and for putting down: the hand at the object, and then where it comes and goes."""
_MOST_TESTS, _SPARE = 60, 0.04
# With a load the arm is slower, and it may be unable to change its branch of the IK.
_LOADED = 2.0
_NEAR = 0.8


def easiest(
    arm: Arm, ways: Sequence[Ends], sweeps: Sequence[Sweep], handicaps: Array
) -> int | None:
    """Return the way that turns the joints least and leaves the arm clear at both ends, if any.

    Args:
        arm: The arm.
        ways: The ways to choose from.
        sweeps: The surroundings at each end.
        handicaps: Radians that are added to each way.
    """
    options = [[_solutions(arm, end[0]) for end in way] for way in ways]
    turns = [
        _turn(arm.home, first)[:, None]
        + _LOADED * _turn(first[:, None], last)
        + _turn(last, arm.home)
        + more
        for (first, last), more in zip(options, handicaps, strict=True)
    ]
    clear: set[tuple[int, int, int]] = set()
    for _ in range(_MOST_TESTS):
        least = [own.min(initial=np.inf) for own in turns]
        if not np.isfinite(least[way := int(np.argmin(least))]):
            break
        for end, row in enumerate(
            map(int, np.unravel_index(turns[way].argmin(), turns[way].shape))
        ):
            if (way, end, row) not in clear:
                if not _is_clear(arm, options[way][end][row], ways[way][end], sweeps[end]):
                    np.moveaxis(turns[way], end, 0)[row] = np.inf
                    break
                clear.add((way, end, row))
        else:
            return way
    return None


def _solutions(arm: Arm, hand: Waypoint) -> Array:
    return arm.solutions(np.array(hand.position, float), hand_rotation(angles_of(hand)))


def _turn(a: Array, b: Array) -> Array:
    return np.asarray(np.linalg.norm(a - b, axis=-1))


def _is_clear(arm: Arm, q: Array, hands: Sequence[Waypoint], sweep: Sweep) -> bool:
    if sweep.first_hit(q[None]):
        return False
    places = np.array([hand.position for hand in hands[1:]], float)
    turned = np.tile(hand_rotation(angles_of(hands[0])), (len(places), 1, 1))
    near, reached = arm.inverse(places, turned, np.tile(q, (len(places), 1)))
    followable = reached & arm.allows(near, _SPARE) & (np.abs(near - q).max(axis=1) < _NEAR)
    return bool(followable.all()) and not sweep.first_hit(near[:1])

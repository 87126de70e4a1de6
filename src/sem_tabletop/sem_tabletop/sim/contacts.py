"""What an unplanned contact is. Training, `sem run`, `sem eval` and the twin all ask here.

A step *handles* the objects that its parameters name, a bowl that holds one of them, and whatever
lies in such a bowl. A step that names none handles what it grasps, or else any object. The hand
may touch what the step handles, and the handle of the tray or the bin. These are unplanned:

- any other contact of the hand, and any contact of a link above it;
- a grasped object against an object that the step does not handle;
- an object or the tray against an obstacle, or against the floor of the room.

An object is not blamed for touching what it already lay against when the step began.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from sem_core import Array
from sem_tabletop.relations import containers
from sem_tabletop.sim.backend import Touch
from sem_tabletop.sim.snapshot import Bodies, state_in
from sem_tabletop.state import State
from sem_tabletop.workcell import Workcell

_LYING_AGAINST = 0.002


class Contact(NamedTuple):
    """Two geoms that touched, with that of the robot or of its load first."""

    first: str
    second: str

    def __str__(self) -> str:
        return f"{self.first} and {self.second}"

    @property
    def with_obstacle(self) -> bool:
        """Whether one of the two is an obstacle."""
        return _kind(self.second) is _Kind.OBSTACLE


@dataclass(frozen=True, eq=False)
class Handling:
    """What physics saw of one step.

    Attributes:
        start: The snapshot that it began in.
        touches: The pairs of geoms that touched, in the order in which they first did.
        named: The (M, 3) positions at which the objects that it names were believed to be.
        grasped: Whether the hand closed to take hold of something.
    """

    start: Array
    touches: Sequence[Touch]
    named: Array
    grasped: bool


class _Kind(Enum):
    LINK = auto()
    HAND = auto()
    OBJECT = auto()
    HANDLE = auto()
    TRAY = auto()
    OBSTACLE = auto()
    FLOOR = auto()
    FIXED = auto()


def unplanned_contacts(
    cell: Workcell, bodies: Bodies, like: State, step: Handling
) -> list[Contact]:
    """Return the step's unplanned contacts in order. `like` has the objects that really exist."""
    touches = [Contact(*sorted(pair, key=lambda geom: _kind(geom).value)) for pair in step.touches]
    gripped = _gripped(touches) if step.grasped else set()
    handled = _handled(state_in(step.start, bodies, like), step, gripped)
    # Of two objects, the grasped one is named first.
    touches = [
        Contact(b, a) if _kind(a) is _kind(b) and _body(b) in gripped & handled else Contact(a, b)
        for a, b in touches
    ]
    return [
        contact
        for contact in touches
        if _is_unplanned(contact, handled, gripped)
        and not _lay_together(cell, bodies, step.start, contact)
    ]


def in_words(steps: Sequence[Sequence[Contact]]) -> list[str]:
    """Return the contacts of a run of steps, each as in `hand and block2, in step 1`."""
    numbered = enumerate(steps, start=1)
    return [f"{contact}, in step {number}" for number, step in numbered for contact in step]


def _is_unplanned(contact: Contact, handled: set[str], gripped: set[str]) -> bool:
    first, second = map(_kind, contact)
    if first is _Kind.LINK:
        return True
    if first is _Kind.HAND:
        return second is not _Kind.HANDLE and _body(contact.second) not in handled
    if first is second is _Kind.OBJECT:
        return _body(contact.first) in gripped & handled and _body(contact.second) not in handled
    moves = first in (_Kind.OBJECT, _Kind.HANDLE, _Kind.TRAY)
    return moves and second in (_Kind.OBSTACLE, _Kind.FLOOR)


def _gripped(touches: Sequence[Contact]) -> set[str]:
    """What both fingers touched."""
    left, right = (
        {_body(other) for geom, other in touches if geom.startswith(finger)}
        for finger in ("leftfinger", "rightfinger")
    )
    return left & right


def _handled(before: State, step: Handling, gripped: set[str]) -> set[str]:
    names = np.array([f"block{k}" for k in range(len(before.ids))])
    own = np.isin(names, list(gripped)) | (not step.grasped)
    if len(step.named):
        gaps = np.linalg.norm(step.named[:, None] - before.positions, axis=2)
        own = np.isin(np.arange(len(names)), gaps.argmin(axis=1))
    bowls = containers(before)
    in_bowl = bowls >= 0
    contents = in_bowl & own[bowls]
    own[bowls[own & in_bowl]] = True
    return set(names[own | contents].tolist())


def _lay_together(cell: Workcell, bodies: Bodies, start: Array, contact: Contact) -> bool:
    if _kind(contact.first) in (_Kind.LINK, _Kind.HAND):
        return False
    # MuJoCo is loaded only by the processes that check or simulate.
    from sem_tabletop.sim.collisions import collisions_in

    world = collisions_in(cell, bodies, 0.0)
    things = np.array([_body(name) for name in world.names])
    first, second = (things == _body(geom) for geom in contact)
    return world.are_within(start, first, second, _LYING_AGAINST)


def _body(geom: str) -> str:
    """A bowl is many geoms."""
    return geom.partition("_")[0] if _kind(geom) is _Kind.OBJECT else geom


def _kind(geom: str) -> _Kind:
    if geom.endswith("_handle"):
        return _Kind.HANDLE
    beginnings = {
        # The base may stand on a table.
        "link0": _Kind.FIXED,
        "link": _Kind.LINK,
        "hand": _Kind.HAND,
        "leftfinger": _Kind.HAND,
        "rightfinger": _Kind.HAND,
        "block": _Kind.OBJECT,
        "tray": _Kind.TRAY,
        "obstacle": _Kind.OBSTACLE,
        "floor": _Kind.FLOOR,
    }
    return next((kind for start, kind in beginnings.items() if geom.startswith(start)), _Kind.FIXED)

"""Looks through what happened in physics for contacts that no skill meant."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sem_core.state import Array
from sem_tabletop.sim.collisions import Collisions
from sem_tabletop.sim.snapshot import Bodies
from sem_tabletop.workcell import Workcell


class Handling(NamedTuple):
    """One skill's (T, ...) snapshots, and the indices of the objects that it was to touch.

    `alone` is whether those were to touch no other object, as when they are carried.
    """

    frames: Array
    objects: list[int]
    alone: bool


def unplanned_contact(cell: Workcell, bodies: Bodies, steps: Sequence[Handling]) -> str:
    """Name the first two things that touched and should not have, or return the empty string.

    The robot may touch handles, and with its hand the objects of a step. Nothing else.
    """
    world = Collisions(cell, bodies, 0.0)
    fixed = ~(world.robot | world.objects | np.char.endswith(world.names, "_handle"))
    arm, hand = world.robot & ~world.base, world.fingers | world.hand
    for number, (frames, objects, alone) in enumerate(steps, start=1):
        own = np.isin(world.bodies, [f"block{k}" for k in objects])
        others = world.objects & ~own
        forbidden = np.outer(arm, fixed | others) | np.outer(arm & ~hand, own)
        forbidden |= np.outer(own & alone, others)
        if hit := _new_contact(world, world.with_moments_between(frames, others), forbidden):
            return f"{hit[0]} and {hit[1]}, in step {number}"
    return ""


def _new_contact(world: Collisions, frames: Array, forbidden: Array) -> tuple[str, str] | None:
    """Objects that lean on each other when the step begins are no fault of the step."""
    while hit := world.first_contact(frames[:1], forbidden, -0.002):
        a, b = (world.bodies == world.bodies[world.names.index(name)] for name in hit[1:])
        forbidden = forbidden & ~(np.outer(a, b) | np.outer(b, a))
    hit = world.first_contact(frames, forbidden)
    return hit[1:] if hit else None

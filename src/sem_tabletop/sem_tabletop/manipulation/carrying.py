"""Picking an object up, and putting it down square to the fixture that it goes on."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sem_core import Array
from sem_tabletop.geometry import Box, bottom, depth_inside, rotation_about, separation, top
from sem_tabletop.manipulation import hand, pinches
from sem_tabletop.manipulation.grasps import (
    APPROACH_GAP,
    LEANS,
    OVER_OVERSHOOT,
    RAISE,
    RIM_GAP,
    STANDOFF,
    Grasps,
    backwards,
    best_grasps,
    can_take,
    easy_yaw,
    grasp_options,
    hand_fits,
    in_reach,
    mass_centre,
    shelf_runs,
)
from sem_tabletop.manipulation.postures import easiest
from sem_tabletop.manipulation.reaching import COARSE
from sem_tabletop.manipulation.routes import TRAVEL_SPEED, route
from sem_tabletop.motion.arm import Arm
from sem_tabletop.motion.commands import MAX_FORCE, MAX_OPENING, Command, Grasp, Open, Waypoint
from sem_tabletop.motion.sweep import Sweep
from sem_tabletop.relations import containers
from sem_tabletop.skill import nudged
from sem_tabletop.state import ATTITUDE, MASS, SQUARE, State
from sem_tabletop.workcell import Workcell

_ROOMY_GAP, _RELEASE_GAP, _OUT_OF_A_GAP, _SLENDER = 0.026, 0.012, 0.04, 0.03
SNUG_RELEASE = 0.008
"""How much further apart the fingers go when they let go with care."""
RUN_IN = 0.025
"""Over this many metres the hand comes straight down, and rounds no corner."""
GENTLY_S = 1.0
"""The least time for a move beside something, in which the hand then strays only by friction."""
DROP, _BESIDE, _HIGHEST_DROP = 0.002, 0.006, 0.03
# An arm that does not yield lets go so much higher, or it would crush a load that has slipped.
_STIFF_DROP = 0.004
# Newtons for each kilogram. Off its centre, as in a lean or at a rim, a load also twists the grasp.
_FORCE_PER_KG, _RIM_FORCE = (60.0, 130.0), 60.0
# The same for a lever of a metre along the closing line, and ahead, where only friction resists.
_FORCE_PER_LEVER = np.array([1500.0, 8000.0])
# On a longer lever than this a load hangs from one side, and may droop by so many radians.
_HANGING, _DROOP = 0.025, 0.5
# The pads may close this share further than a mesh's width, as a slanted wall turns between them.
_GIVE = 0.7
_CLEAR_OF_TABLE = np.array([0, 0, 0.02])
_SPEED_BY_MASS, _BOWL_SPEED, _NARROW_SPEED = ([0.15, 1.0], [TRAVEL_SPEED, 0.6]), 0.7, 0.22
# A move of one metre with a hanging load takes this long, to accelerate by less than 2 m/s^2.
_BOWL_SECONDS = 1.7
# A load twists in a hand that leans, so a radian of lean counts as this many of the joints.
_LEAN_HANDICAP, _LIFT = 1.5, 0.08


@dataclass(frozen=True, eq=False)
class Hold:
    """One object in the hand: its index, its grasp, and the tool's pose where it is at rest.

    If it is `exact`, the arm comes and goes slowly, and settles there.
    """

    block: int
    grasp: Grasps
    tool: Array
    yaw: float
    run: float
    exact: bool = False

    def waypoint(self, shift: Array | float = 0.0, **timing: Any) -> Waypoint:
        """The hand there, or so far from there."""
        timing |= {"speed": _NARROW_SPEED} if self.run else {}
        return Waypoint(self.tool + shift, yaw=self.yaw, lean=float(self.grasp.lean), **timing)

    def before(self) -> list[Waypoint]:
        """Where an empty hand that leans stands off, so that its palm does not brush the object."""
        back = backwards(np.array(self.yaw), self.grasp.lean)
        return [self.waypoint(STANDOFF * back, blend=0.008)] if self.grasp.lean else []

    def raised(self) -> list[Waypoint]:
        """Where a loaded hand is as it passes into or out of a shelf."""
        return [self.waypoint(np.array([0, 0, RAISE]), blend=0.008)] if self.run else []

    def poses(self) -> list[Waypoint]:
        """A hand that leans: there, standing off, and on its way out with the load."""
        out = [0, 0, RAISE if self.run else _LIFT] - self.run * hand.pointing(np.array(self.yaw))
        return [self.waypoint(), *self.before(), self.waypoint(out)]

    def end(self, near: list[Waypoint]) -> Array:
        """Where a route ends, given `before` or `raised`."""
        return np.asarray(near[0].position if near else self.tool)


def can_carry(cell: Workcell, states: State, block: Array, target: Array, wanted: Array) -> Array:
    """Return (N,) booleans, true where the hand has room to take an object and to put it down.

    Args:
        cell: The workcell.
        states: A batch of N arrangements.
        block: (N,) indices of the objects.
        target: (N, 3) positions for their centres.
        wanted: (N,) booleans; the other rows are not examined, and come out false.
    """
    allowed = np.array(wanted)
    if len(rows := np.flatnonzero(allowed)):
        allowed[rows] = _ways(cell, states.rows(rows), block[rows], target[rows])[0].possible
    return allowed


def _ways(cell: Workcell, states: State, block: Array, target: Array) -> tuple[Grasps, Array]:
    """For each row, the least leaning grasp that works at both ends, and its yaw at the target."""
    count, cases = len(block), _cases(states, block)
    grasps = _shared_grasps(cell, states, block, cases, np.zeros(count, int))
    yaws = place(cell, states, block, target, grasps)
    # Plain blocks in the open need no lean, and a search is much quicker for not trying one.
    open_cell = not (states.items or cell.shelves or len(hand.obstacles(cell, states)))
    if open_cell or not len(left := np.flatnonzero(~grasps.possible)):
        return grasps, yaws
    rows, levels = np.repeat(left, len(LEANS) - 1), np.tile(np.arange(1, len(LEANS)), len(left))
    leaning = _shared_grasps(cell, states.rows(rows), block[rows], cases[rows], levels)
    turned = place(cell, states.rows(rows), block[rows], target[rows], leaning)
    works = np.flatnonzero(leaning.possible)
    first = works[np.unique(rows[works], return_index=True)[1]]
    for name, values in vars(leaning[first]).items():
        getattr(grasps, name)[rows[first]] = values
    yaws[rows[first]] = turned[first]
    return grasps, yaws


def _cases(states: State, block: Array) -> Array:
    """A batch repeats each state many times over, with only a few objects to choose from."""
    changes = np.append(0, (states.values[1:] != states.values[:-1]).any(axis=(1, 2)).cumsum())
    return np.asarray(changes * len(states.ids) + block)


def _shared_grasps(
    cell: Workcell, states: State, block: Array, cases: Array, level: Array
) -> Grasps:
    _, first, copies = np.unique(cases * len(LEANS) + level, return_index=True, return_inverse=True)
    return best_grasps(cell, states.rows(first), block[first], level[first])[copies]


def place(cell: Workcell, states: State, block: Array, target: Array, grasps: Grasps) -> Array:
    """The hand's (N,) yaws at the targets. Grasps that cannot end there are made impossible."""
    zones, heading = cell.zones(target), np.arctan2(target[:, 1], target[:, 0])
    fixtures = [cell.surfaces[cell.surface_of(name)] for name in cell.zone_names[:-1]]
    yaws = np.array([*(fixture.yaw for fixture in fixtures), 0.0])[zones]
    # A hand that leans points outwards, if that leaves it room.
    yaws += np.pi * ((grasps.lean > 0) & (np.sin(heading - yaws) < 0))
    for zone, shelf in cell.shelves.items():
        yaws[zones == zone] = shelf.inward - np.pi / 2
    # A bowl is not turned, so that what is in it keeps its place.
    yaws = np.where(grasps.rim, grasps.yaw, yaws)
    waiting, placed = np.flatnonzero(grasps.possible), np.zeros(len(block), bool)
    for _ in range(2):
        if len(waiting):
            own = grasps[waiting]
            yaws[waiting] = easy_yaw(yaws[waiting], heading[waiting], (own.lean == 0) & ~own.rim)
            there = states.rows(waiting), block[waiting], target[waiting], own, yaws[waiting]
            placed[waiting] = fits_at(cell, *there)
            in_the_open = ~cell.zones_on("shelf")[zones[waiting]]
            waiting = waiting[~placed[waiting] & (own.lean > 0) & in_the_open]
            yaws[waiting] += np.pi
    grasps.possible[:] = placed
    return np.asarray(yaws)


def fits_at(
    cell: Workcell, states: State, block: Array, target: Array, grasps: Grasps, yaw: Array
) -> Array:
    """(N,) booleans: whether held objects can be set down at `target`, with the hand at `yaw`."""
    tool = grasps.tool(target, yaw) + [0, 0, DROP]
    height, ahead = states.sizes[np.arange(len(block)), block, 2], grasps.length / 2
    run = shelf_runs(cell, tool, yaw, ahead - grasps.offset[:, 1])
    width = np.where(grasps.rim, grasps.length, grasps.width) + 2 * _BESIDE
    middle, length = target - hand.pointing(yaw) * run[:, None] / 2, 2 * (ahead + _BESIDE) + run
    load = hand.part(middle, yaw, width, length, 0.004 - height / 2, height / 2 + RAISE + 0.012)
    opening = grasps.width + np.where(grasps.rim, RIM_GAP, _RELEASE_GAP + _BESIDE)
    fits = hand_fits(cell, states, block, tool, yaw, grasps.lean, opening, run, load)
    fits &= hand.stays_in_view(states, load)
    fits[fits] = in_reach(cell, states, tool[fits], yaw[fits], grasps.lean[fits], COARSE)
    return fits


def carry(cell: Workcell, state: State, block: int, target: Array) -> list[Command]:
    """Return the commands that grasp an object, carry it, put it down and bring the arm home.

    Args:
        cell: The workcell.
        state: One arrangement, with the arm at home.
        block: The object's index.
        target: The (3,) position for its centre.
    """
    grasps, yaws = _ways(cell, state.repeated(1), np.array([block]), target[None])
    nearby = state.repeated(1)
    if not grasps.possible[0]:
        # The skill was let start within its tolerance, so it takes the grasp that fits there.
        count = len((nearby := nudged(state)).values)
        grasps, yaws = _ways(cell, nearby, np.full(count, block), np.tile(target, (count, 1)))
    grasp, yaw = grasps[way := int(grasps.possible.argmax())], float(yaws[way])
    positions = state.positions.copy()
    positions[block] = target
    after, drop = state.at(positions), target + [0, 0, DROP + _unseen_below(cell, state, block)]

    def holds(grasp: Grasps, yaw: float) -> tuple[Hold, Hold]:
        here = hold(cell, block, grasp, state.positions[block], float(grasp.yaw))
        return here, hold(cell, block, grasp, drop, yaw)

    start, end = holds(grasp, yaw)
    if grasp.lean:
        others, yaws = _leaning_ways(cell, nearby.rows(way), block, target, float(grasp.width))
        ways = [holds(others[i], float(yaw)) for i, yaw in enumerate(yaws)]
        start, end = _easiest(cell, ways, state, after) or (start, end)
    return [*take(cell, state, start), *bring(cell, state, start, end), *leave(cell, after, end)]


def _leaning_ways(
    cell: Workcell, state: State, block: int, target: Array, width: float
) -> tuple[Grasps, Array]:
    """Every leaning grasp of this width that works at both ends, and its yaw at the target."""
    levels = np.arange(1, len(LEANS))
    grasps = grasp_options(state.repeated(len(levels)), np.full(len(levels), block), levels)[0]
    grasps = grasps[np.abs(grasps.width - width) < SQUARE]
    states, blocks = state.repeated(count := len(grasps.yaw)), np.full(count, block)
    grasps.possible[:] = can_take(cell, states, blocks, grasps)
    yaws = place(cell, states, blocks, np.tile(target, (count, 1)), grasps)
    return grasps[grasps.possible], yaws[grasps.possible]


def _easiest(
    cell: Workcell, ways: list[tuple[Hold, Hold]], before: State, after: State
) -> tuple[Hold, Hold] | None:
    if len(ways) < 2:
        return None
    ends = [(start.poses(), end.poses()) for start, end in ways]
    # Where it is put down, the object has the hand's yaw.
    yaws, (start, end) = after.yaws.copy(), ways[0]
    yaws[start.block] += end.yaw - start.yaw
    opening = float(start.grasp.width) + APPROACH_GAP
    sweeps = [Sweep(cell, state, opening) for state in (before, replace(after, yaws=yaws))]
    leans = np.array([start.grasp.lean for start, _ in ways])
    best = easiest(Arm.of(cell), ends, sweeps, _LEAN_HANDICAP * leans)
    return None if best is None else ways[best]


def _unseen_below(cell: Workcell, state: State, block: int) -> float:
    """A block that seems to rest on nothing may be taller than it looks, so it is let go higher."""
    own, others = state.boxes[block], np.vstack([state.boxes, state.obstacles])
    zone = cell.zones(own[None, Box.POSITION])[0]
    if state.labels[block] or not cell.zones_on("table")[zone] or containers(state)[block] >= 0:
        return 0.0
    under = others[(depth_inside(own, others) > 0) & (top(others) < own[2])]
    gap = float(bottom(own) - top(under).max(initial=cell.floor(cell.zone_names[zone])))
    return min(gap, _HIGHEST_DROP) * (gap > _RELEASE_GAP)


def hold(cell: Workcell, block: int, grasp: Grasps, centre: Array, yaw: float) -> Hold:
    """The object with its centre there, and the hand at this yaw."""
    tool, ahead = grasp.tool(centre, np.array(yaw)), grasp.length / 2 - grasp.offset[1]
    run = shelf_runs(cell, tool[None], np.array([yaw]), np.array([ahead]))[0]
    return Hold(block, grasp, tool, yaw, float(run))


def take(cell: Workcell, state: State, at: Hold) -> list[Command]:
    """The commands that go from home to the object, and grasp it."""
    grasp, width = at.grasp, float(at.grasp.width)
    opening, run_in = min(MAX_OPENING, width + (RIM_GAP if grasp.rim else APPROACH_GAP)), RUN_IN
    # Where there is room, wide enough for a hand that is still swinging, or a yaw that is off.
    wide = min(MAX_OPENING, max(width + _ROOMY_GAP, width * 2**0.5 + 0.006))
    fingers = hand.leaning(at.tool[None], at.yaw, grasp.lean, wide + _BESIDE, at.run)[:1]
    if mesh := bool(state.is_mesh[at.block]):
        opening = pinches.opening_for(width)
    elif not grasp.rim and hand.is_free(cell, state.repeated(1), np.array([at.block]), fingers)[0]:
        opening = wide
        # Else the corner above the object is rounded off before the fingers reach its top.
        run_in = 0.0 if wide >= width + _ROOMY_GAP - 0.005 else RUN_IN
    ends, leans = (cell.home, at.end(at.before())), (0.0, float(grasp.lean))
    way = route(cell, state, ends, (0, at.yaw), hand.FINGERTIP + run_in, None, leans, (0, at.run))
    mass = float(state.widened().values[at.block, MASS])
    needed = mass * (_FORCE_PER_KG[bool(grasp.lean)] + _FORCE_PER_LEVER @ _lever(state, at))
    force = min(max(cell.tool.grip_force, needed, _RIM_FORCE * bool(grasp.rim)), MAX_FORCE)
    close = Grasp(width, force, _GIVE * width * mesh)
    low = grasp.offset[2] + state.sizes[at.block, 2] / 2 < OVER_OVERSHOOT - 1e-4
    tight = (opening < wide and not (mesh or grasp.rim)) or _is_narrow(cell, state, at, opening)
    pace = {"duration": GENTLY_S} if low or at.exact or tight else {}
    pace |= {"speed": _NARROW_SPEED} if pace else {}
    return [
        Open(opening, wait=False),
        *way,
        *at.before(),
        at.waypoint(**pace, settle=at.exact),
        close,
    ]


def _lever(state: State, at: Hold) -> Array:
    """How far a mesh's centre of mass is from the tool: along the closing line, and ahead."""
    if not state.is_mesh[at.block]:
        return np.zeros(2)
    centre = mass_centre(state.solid(at.block), tuple(state.values[at.block, ATTITUDE].tolist()))
    away = (state.positions[at.block] + centre - at.tool) @ rotation_about(2, at.yaw)
    return np.asarray(np.abs(away[:2]))


def _hangs(state: State, at: Hold) -> bool:
    return bool(at.grasp.rim) or bool(np.hypot(*_lever(state, at)) > _HANGING)


def _is_narrow(cell: Workcell, state: State, at: Hold, opening: float) -> bool:
    """Whether the fingers pass so near a neighbour that a quick hand could stray onto it."""
    fingers = hand.leaning(at.tool[None], at.yaw, at.grasp.lean, opening, at.run)[0]
    near = [hand.with_room(fingers, _BESIDE)]
    return not hand.is_free(cell, state.repeated(1), np.array([at.block]), near)[0]


def bring(cell: Workcell, state: State, start: Hold, end: Hold) -> list[Waypoint]:
    """The waypoints that carry the object from one place to the other."""
    below, hangs = start.grasp.offset[2] + state.sizes[start.block, 2] / 2, _hangs(state, start)
    far = np.hypot(*start.grasp.offset[:2]) + state.sizes[start.block, :2].max() / 2
    droop, runs = far * np.sin(_DROOP) * hangs * state.is_mesh[start.block], (start.run, end.run)
    ends, leans = (
        (start.end(start.raised()), end.end(end.raised())),
        (float(start.grasp.lean), float(end.grasp.lean)),
    )
    way = route(cell, state, ends, (start.yaw, end.yaw), below, start.block, leans, runs, droop)
    there = state.at(state.positions + _moved(state, start, end))
    landing: dict[str, Any] = {"duration": GENTLY_S} if _clearing(there, end).any() else {}
    landing |= {"duration": GENTLY_S, "speed": _NARROW_SPEED, "settle": True} if end.exact else {}
    short = np.array([0, 0, _STIFF_DROP * (1 + hangs) * (not cell.is_compliant)])
    waypoints = [*start.raised(), *way, *end.raised(), end.waypoint(short, **landing)]
    if not start.run and (clear := _clearing(state, start)).any():
        waypoints.insert(0, start.waypoint(clear, duration=GENTLY_S, blend=0.004))
    elif hangs and not start.run:
        # A bowl hangs from one side. Snatched off its table, it flicks out what lies on the other.
        waypoints.insert(0, start.waypoint(_CLEAR_OF_TABLE, duration=GENTLY_S, blend=0.004))
    # The controller does not know of the load, and what lies in a bowl is not held at all.
    mass = state.widened().values[start.block, MASS]
    speed = min(float(np.interp(mass, *_SPEED_BY_MASS)), _BOWL_SPEED if hangs else np.inf)
    paced, last = [], start.tool
    for waypoint in waypoints:
        length, last = (
            np.linalg.norm(np.subtract(waypoint.position, last)),
            np.asarray(waypoint.position),
        )
        least = max(waypoint.duration, _BOWL_SECONDS * np.sqrt(length) * hangs)
        paced.append(replace(waypoint, speed=min(waypoint.speed, speed), duration=float(least)))
    return paced


def _moved(state: State, start: Hold, end: Hold) -> Array:
    """(K, 3) shifts that take the held object to where the hand lets go of it."""
    return np.outer(np.arange(len(state.ids)) == start.block, end.tool - start.tool)


def _clearing(state: State, at: Hold) -> Array:
    """The (3,) shift that takes a load up and away from neighbours that it could be bumped into."""
    own, others = state.boxes[at.block], np.delete(state.boxes, at.block, axis=0)
    others = np.vstack([others, state.unseen])
    beside = others[(separation(own, others) < 2 * _BESIDE) & (depth_inside(own, others) < 0)]
    beside = beside[(top(beside) > bottom(own)) & (depth_inside(beside, own) < 0)]
    if not len(beside):
        return np.zeros(3)
    moved = np.tile(own, (9, 1))
    moved[1:, Box.POSITION] += _BESIDE * hand.pointing(own[Box.YAW] + np.arange(8) * np.pi / 4)
    best = moved[separation(moved[:, None], beside).min(axis=1).round(4).argmax()]
    return np.append(best[:2] - own[:2], top(beside).max() - bottom(own) + _BESIDE)


def leave(cell: Workcell, state: State, at: Hold) -> list[Command]:
    """The commands that let go, and bring the arm home past the objects as `state` has them."""
    ends, leans = (at.end(at.before()), cell.home), (float(at.grasp.lean), 0.0)
    way = route(cell, state, ends, (at.yaw, 0), hand.FINGERTIP, None, leans, (at.run, 0))
    gap = RIM_GAP - _BESIDE if at.grasp.rim else _RELEASE_GAP
    gap = SNUG_RELEASE if at.exact else gap
    release = Open(min(MAX_OPENING, float(at.grasp.width) + gap))
    away = at.before()
    width, _, height = np.r_[np.sort(state.sizes[at.block, :2]), state.sizes[at.block, 2]]
    # A quick hand strays by more than the fingers have opened, and would brush it over.
    slender = width < _SLENDER and height > 2 * width
    if not at.grasp.lean and (at.exact or slender or _is_narrow(cell, state, at, release.width)):
        away = [at.waypoint(np.array([0, 0, _OUT_OF_A_GAP]), duration=GENTLY_S, blend=0.004)]
    return [release, *away, *way, Waypoint(cell.home, speed=TRAVEL_SPEED)]

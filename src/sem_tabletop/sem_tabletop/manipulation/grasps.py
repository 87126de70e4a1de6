"""Ways to take hold of an object: from above or leaning, across two faces or by a bowl's rim."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np

from sem_core import Array
from sem_tabletop.geometry import Box, bottom, rotation_about, top
from sem_tabletop.manipulation import hand, pinches
from sem_tabletop.manipulation.reaching import COARSE, FINE, arm_reaches
from sem_tabletop.reach import reachable
from sem_tabletop.shapes import BOWL_LIP, BOWL_WALL, USUAL_MASS, orientation
from sem_tabletop.solids import Solid
from sem_tabletop.state import ATTITUDE, MASS, WIDEST_GRASP, State
from sem_tabletop.workcell import Workcell

LEANS = np.array([0.0, 0.45, 0.85, 1.25, 1.5])
"""The leans that are tried, in radians from pointing down."""
APPROACH_GAP, RIM_GAP = 0.014, 0.022
RAISE, STANDOFF = 0.025, 0.025
"""An object is raised this much in a shelf; a leaning hand approaches from this far."""
LOWEST_GRIPS = np.array([0.012, 0.016, 0.02, 0.035, 0.075])
_ABOVE_CENTRE, _DEEPEST_GRIP, _SHALLOWEST_GRIP, _RIM_GRIP = 0.004, 0.024, 0.008, 0.0125
OVER_OVERSHOOT = 0.016
"""The tool keeps this high over a table if it can, since far out it overshoots a stop by 4 mm."""
# How far the palm is behind the tool's centre point, less some room, and half its thickness.
_PALM, _HALF_PALM = 0.032, 0.021
# A hand that leans more than this takes an object near its middle, and not near its top.
_SIDEWAYS = 1.0
# Under a heavy load the hand strays this much more, and so did the neighbours when put down.
_STRAY = 0.005
# And it lands this much lower.
_LOADED_SAG = 0.006
# Joint friction leaves even a slow hand this far to one side, and this much too low.
_FRICTION_STRAY, _SAG = 0.003, 0.004
# A narrow object with a neighbour against its side is taken this far off its centre.
_ASIDE = 0.005
_BEYOND_MOUTH = 0.03
_WRIST_BEHIND, _ROOMY_WRIST = 0.21, 0.4
# So many metres too little are as bad as a hand that points sideways, and not outwards.
_CRAMPED = 0.07
# A mesh is taken as the box around it only where it is so like one: square to the pads, nearly as
# wide, and with its centre of mass this near to them.
_BOXLIKE_SLANT, _BOXLIKE_WIDTH, _BOXLIKE_LEVER = 0.15, 0.008, 0.04
_DOWN_AND_LIFTED = np.array([[[0, 0, 0]], [[0, 0, 0.12]]])


@dataclass(frozen=True, eq=False)
class Grasps:
    """N grasps, each across `width` metres of an object that is `length` long the other way.

    `offset` is (N, 3): from the object's centre to the tool's, along the closing direction, along
    the direction of the lean, and up. `rim` marks the grasps of a bowl's rim.
    """

    possible: Array
    yaw: Array
    lean: Array
    width: Array
    length: Array
    offset: Array
    rim: Array

    def __getitem__(self, rows: Array | int) -> Self:
        return type(self)(*(values[rows] for values in vars(self).values()))

    def tool(self, centres: Array, yaw: Array) -> Array:
        """(N, 3) positions of the tool, for objects at `centres` and the hand at `yaw`."""
        (along, ahead, up), cos, sin = self.offset.T, np.cos(yaw), np.sin(yaw)
        shift = np.stack([cos * along - sin * ahead, sin * along + cos * ahead, up], axis=-1)
        return np.asarray(centres + shift)


def best_grasps(cell: Workcell, states: State, block: Array, level: Array) -> Grasps:
    """For each of N rows, the best grasp of an object with the lean `LEANS[level]`.

    That is one across its shorter side if the hand fits so, and then one that points outwards.
    """
    options, owners = grasp_options(states, block, level)
    states, own = states.rows(owners), block[owners]
    fits, tool = _has_room(cell, states, own, options)
    for aside in (_ASIDE, -_ASIDE):
        crowded = np.bincount(owners, fits)[owners] == 0
        if len(
            i := np.flatnonzero(crowded & options.possible & (options.lean == 0) & ~options.rim)
        ):
            options.offset[i, 1] = aside
            fits[i], tool[i] = _has_room(cell, states.rows(i), own[i], options[i])
    chosen, found = np.searchsorted(owners, np.arange(len(block))), np.zeros(len(block), bool)
    # The arm is dear to ask about, so each row's options are tried one after another.
    while len(waiting := np.flatnonzero(fits & ~found[owners])):
        tried = waiting[np.unique(owners[waiting], return_index=True)[1]]
        good = tried[in_reach(cell, states, tool[tried], options.yaw[tried], options.lean[tried])]
        fits[tried], found[owners[good]], chosen[owners[good]] = False, True, good
    best = options[chosen]
    best.possible[:] = found
    return best


def can_take(
    cell: Workcell, states: State, block: Array, grasps: Grasps, chosen: bool = False
) -> Array:
    """Return (N,) booleans, true where the hand has room for a grasp and the arm reaches it.

    Unless they were `chosen` for the objects' shapes, they are grasps of the boxes around them.
    """
    fits, tool = _has_room(cell, states, block, grasps, chosen)
    fits[fits] = in_reach(cell, states, tool[fits], grasps.yaw[fits], grasps.lean[fits])
    return fits


def is_awkward(states: State) -> Array:
    """Return (N, K) booleans for the objects that may need a chosen grasp."""
    heavy = states.widened().values[..., MASS] > USUAL_MASS
    return np.asarray(heavy | states.is_mesh)


def _has_room(
    cell: Workcell, states: State, block: Array, grasps: Grasps, chosen: bool = False
) -> tuple[Array, Array]:
    tool = grasps.tool(states.positions[np.arange(len(block)), block], grasps.yaw)
    fits = grasps.possible.copy()
    if states.items and not chosen:
        fits &= states.values[np.arange(len(block)), block, MASS] <= USUAL_MASS
        for row in np.flatnonzero(fits & states.is_mesh[block]).tolist():
            fits[row] = _is_boxlike(states.rows(row), block[row], grasps[row])
    own, gap = grasps[fits], np.where(states.is_mesh[block[fits]], pinches.GAP, APPROACH_GAP)
    opening = own.width + np.where(own.rim, RIM_GAP, gap)
    run = shelf_runs(cell, tool[fits], own.yaw, own.length / 2 - own.offset[:, 1])
    there = states.rows(fits), block[fits], tool[fits], own.yaw, own.lean, opening, run
    fits[fits.copy()] = hand_fits(cell, *there)
    return fits, tool


def _is_boxlike(state: State, k: int, grasp: Grasps) -> bool:
    solid, attitude = state.solid(k), tuple(state.values[k, ATTITUDE].tolist())
    pinch = pinch_of(
        solid, attitude, tuple(np.hstack([grasp.offset, grasp.yaw, grasp.lean, grasp.width]))
    )
    square = pinch.slant < _BOXLIKE_SLANT and pinch.width > grasp.width - _BOXLIKE_WIDTH
    lever = np.hypot(*(mass_centre(solid, attitude) - grasp.tool(np.zeros(3), grasp.yaw))[:2])
    return bool(pinch.clear and square and lever < _BOXLIKE_LEVER)


@lru_cache(maxsize=4096)
def pinch_of(solid: Solid, attitude: tuple[float, ...], grasp: tuple[float, ...]) -> pinches.Pinch:
    """Examine a grasp, given as its offset, yaw, lean and width, of a mesh that lies so."""
    *offset, yaw, lean, width = grasp
    tool = rotation_about(2, yaw) @ offset
    return pinches.examine(_surface(solid, attitude), tool, yaw, lean, pinches.opening_for(width))


@lru_cache(maxsize=32)
def _surface(solid: Solid, attitude: tuple[float, ...]) -> tuple[Array, Array]:
    rotation, (points, normals) = orientation(*attitude), solid.surface
    centred = points @ rotation.T - solid.box(rotation)[Box.POSITION]
    return centred.astype(np.float32), normals @ rotation.T


@lru_cache(maxsize=256)
def mass_centre(solid: Solid, attitude: tuple[float, ...]) -> Array:
    """Return the (3,) way from the centre of the box around a mesh to its centre of mass."""
    rotation = orientation(*attitude)
    return np.asarray(rotation @ solid.centre_of_mass - solid.box(rotation)[Box.POSITION])


def grasp_options(states: State, block: Array, level: Array) -> tuple[Grasps, Array]:
    """Every grasp that suits the objects' shapes, and the row of each; a row's best come first."""
    rows = np.arange(len(block))
    rim, is_round = (states.stands_as(*s)[rows, block] for s in (["bowl"], ["bowl", "cylinder"]))
    eighths = np.arange(8)
    # Half a turn gives the same grasp, unless the hand leans or is off the centre.
    suits = ((eighths % 2 == 0) | is_round[:, None]) & (
        (eighths < 4) | (rim | (level > 0))[:, None]
    )
    owners, eighths = np.nonzero(suits)
    own, level, rim = states.boxes[owners, block[owners]], level[owners], rim[owners]
    side, lean, each = eighths // 2 % 2, LEANS[level], np.arange(len(owners))
    width, length, height = own[each, 4 + side], own[each, 5 - side], own[:, Box.HEIGHT]
    heading, yaw = np.arctan2(own[:, 1], own[:, 0]), own[:, Box.YAW] - eighths * np.pi / 4
    yaw = easy_yaw(yaw, heading, (level == 0) & ~rim)

    grip = np.where(lean > _SIDEWAYS, 0.55 * height, height - _DEEPEST_GRIP + 0.006 * (level > 0))
    grip = np.maximum(np.maximum(grip, height / 2 + _ABOVE_CENTRE), LOWEST_GRIPS[level])
    grip = np.maximum(grip, np.minimum(OVER_OVERSHOOT, height - _SHALLOWEST_GRIP / 4))
    # The palm clears the object's upper corner, or else its own upper edge clears the side.
    sin, cos = np.sin(lean), np.cos(lean)
    depth = np.maximum(
        (_PALM - (height - grip) * cos) / sin.clip(0.01), _PALM * sin - _HALF_PALM * cos
    )
    offset = np.column_stack(
        [0 * sin, (depth - length / 2).clip(max=0) * (level > 0), grip - height / 2]
    )
    possible = (width <= WIDEST_GRASP) & ((level == 0) | (grip < height - _SHALLOWEST_GRIP))
    offset[rim] = np.column_stack([(width - BOWL_WALL) / 2, 0 * sin, height / 2 - _RIM_GRIP])[rim]
    possible, width = np.where(rim, level == 0, possible), np.where(rim, BOWL_WALL + 0.001, width)

    # The last joint is in the middle of its range where the hand is turned an eighth from outwards.
    outward = np.cos(yaw + np.where(level > 0, np.pi / 2, np.pi / 4) - heading)
    # Behind a hand that leans outwards near the base, the wrist has room only in a contorted arm.
    wrist = own[:, Box.POSITION] + _WRIST_BEHIND * backwards(yaw, lean)
    cramped = (_ROOMY_WRIST - np.hypot(wrist[:, 0], wrist[:, 1])).clip(0) * (level > 0)
    outward -= cramped / _CRAMPED
    order = np.lexsort(
        [-outward * (is_round[owners] | (level > 0)), side * ~is_round[owners], owners]
    )
    return Grasps(possible, yaw, lean, width, length, offset, rim)[order], owners[order]


def easy_yaw(yaw: Array, heading: Array, symmetric: Array | bool) -> Array:
    """Equivalent yaws that keep the wrist near its middle; half turns count if `symmetric`."""
    period = np.where(symmetric, np.pi, 2 * np.pi)
    middle = -np.pi / 4 + heading - np.where(symmetric, heading.clip(-1, 1), 0)
    return np.asarray((yaw - middle + period / 2) % period + middle - period / 2)


def shelf_runs(cell: Workcell, tool: Array, yaw: Array, ahead: Array) -> Array:
    """(N,) metres that the hand draws back until what is `ahead` of it is out of any shelf."""
    runs, zones = np.zeros(len(tool)), cell.zones(tool + hand.pointing(yaw) * ahead[:, None] / 2)
    for zone, shelf in cell.shelves.items():
        slant = np.cos(yaw + np.pi / 2 - shelf.inward).clip(0.3)
        out = (shelf.depth(tool) + _BEYOND_MOUTH) / slant + np.maximum(ahead, hand.FINGERTIP)
        runs = np.where(zones == zone, out, runs)
    return runs


def hand_fits(
    cell: Workcell,
    states: State,
    own: Array,
    tool: Array,
    yaw: Array,
    lean: Array,
    opening: Array,
    run: Array,
    load: hand.Part | None = None,
    stray: float = 1.0,
) -> Array:
    """(N,) booleans: whether there is room for the hand and its `load`, on their way in and out.

    A hand that moves with care needs only the share `stray` of the usual room around it.
    """
    fits, lift = np.zeros(len(own), bool), np.where(run > 0, RAISE + 0.008, 0.05)
    touched = np.arange(len(states.ids)) == own[:, None]
    floor = load.undersides - _SAG if load else bottom(states.boxes[np.arange(len(own)), own])
    if states.items:
        lowest = load.undersides if load else tool[:, 2]
        in_bowl, inside = _within_bowls(states, tool, yaw, opening, lowest)
        touched |= in_bowl & inside[:, None] & (lean == 0)[:, None]
    for down in (True, False):
        if len(i := np.flatnonzero((lean == 0) == down)):
            if down:
                palm, flange, *wrist = hand.body(tool[i], yaw[i])
                fingers = _sagging(hand.fingers(tool[i], yaw[i], opening[i]), floor[i])
                roomy = hand.with_room(fingers, stray * _FRICTION_STRAY)
                if load and states.items:
                    roomy = roomy._replace(undersides=roomy.undersides - stray * _LOADED_SAG)
                parts = [fingers, roomy, palm, flange]
                parts += [one._replace(evasive=True) for one in wrist]
            else:
                way = run[i] + STANDOFF, lift[i]
                parts = hand.leaning(tool[i], yaw[i], lean[i], opening[i], *way, bool(states.items))
                parts.insert(1, hand.with_room(parts[0], stray * _FRICTION_STRAY))
            parts += hand.mounted(cell, tool[i], yaw[i], lean[i], lift[i])
            parts += (
                [hand.Part(load.boxes[i], load.undersides[i], load.ceilings[i])] if load else []
            )
            if states.items:
                wide = ([palm] if down else []) + (parts[-1:] if load else [])
                parts += [hand.with_room(one, stray * _STRAY) for one in wide]
            fits[i] = hand.is_free(cell, states.rows(i), touched[i], parts)
    return fits


def _sagging(fingers: hand.Part, floor: Array) -> hand.Part:
    """So that they also miss a step in the floor, such as the edge of a tray."""
    lowest = np.maximum(fingers.undersides - _SAG, floor + _SAG)
    return fingers._replace(undersides=np.minimum(fingers.undersides, lowest))


def _within_bowls(
    states: State, tool: Array, yaw: Array, opening: Array, lowest: Array
) -> tuple[Array, Array]:
    """(N, K) booleans for the bowl around the tool, and (N,) for where the fingers fit into it."""
    boxes, rows = states.boxes, np.arange(len(tool))
    shift = tool[:, None, :2] - boxes[..., :2]
    around = states.stands_as("bowl") & (np.linalg.norm(shift, axis=2) < boxes[..., Box.SIZE_X] / 2)
    bowl, (dx, dy) = boxes[rows, around.argmax(axis=1)], shift[rows, around.argmax(axis=1)].T
    along, across = (
        abs(dx * np.cos(yaw) + dy * np.sin(yaw)),
        abs(dy * np.cos(yaw) - dx * np.sin(yaw)),
    )
    tips = np.hypot(along + opening / 2 + 0.018, across + 0.009)
    sloping = (top(bowl) - BOWL_LIP - tool[:, 2] + hand.FINGERTIP).clip(0)
    inside = (tips < bowl[:, Box.SIZE_X] / 2 - BOWL_WALL - sloping) & (
        tool[:, 2] + _PALM > top(bowl)
    )
    inside |= tool[:, 2] - hand.FINGERTIP > top(bowl)
    return around, inside & (lowest > bottom(bowl) + BOWL_WALL + 0.002)


def in_reach(
    cell: Workcell, states: State, tool: Array, yaw: Array, lean: Array, grain: float = FINE
) -> Array:
    """(N,) booleans: whether the arm can hold the hand so. The usual posture needs no search."""
    points = tool + [0, 0, cell.tool.offset] + _DOWN_AND_LIFTED
    usual = (lean == 0) & reachable(points, cell).all(axis=0) & (not cell.joint_limits)
    found = np.zeros(len(tool), bool)
    found[usual] = hand.arm_clears_obstacles(cell, states, tool[usual], yaw[usual], grain)
    # Nothing is put down where the usual posture cannot pick it up again.
    asked = ~usual & ((lean != 0) | (grain != COARSE) | bool(cell.joint_limits))
    if asked.any():
        found[asked] = arm_reaches(cell, states, tool[asked], yaw[asked], lean[asked], grain)
    if len(i := np.flatnonzero(found & (lean != 0))):
        # A leaning hand comes from behind and leaves upwards, which folds the arm further.
        away = tool[i] + (STANDOFF + FINE) * backwards(yaw[i], lean[i]) + [0, 0, RAISE]
        found[i] = arm_reaches(cell, states, away, yaw[i], lean[i], grain)
    return found


def backwards(yaw: Array, lean: Array) -> Array:
    """(..., 3) directions from the fingertips to the wrist."""
    lean = np.asarray(lean)[..., None]
    return np.asarray(np.cos(lean) * [0, 0, 1] - hand.pointing(np.asarray(yaw)) * np.sin(lean))

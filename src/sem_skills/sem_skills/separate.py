"""Push an object along a table with closed fingers: to make room, or if it is too wide to hold."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sem_core import Array, Parameter
from sem_tabletop import (
    TRAVEL_SPEED,
    BlockParameter,
    Box,
    Command,
    Open,
    RegionTask,
    Skill,
    State,
    Waypoint,
    bottom,
    grasping,
    hand,
    reachable,
    route,
    separation,
    top,
)

_SHORTEST, _LONGEST = 0.025, 0.1
_RUN_UP, _HALF_FINGER, _FINGERS_WIDTH = 0.008, 0.009, 0.042
_SPEED, _SWEPT = 0.25, 0.13
_FROM_EDGE, _FROM_OBSTACLES, _NEIGHBOUR, _LARGEST = 0.015, 0.15, 0.04, 0.08
# Something tall is pushed near its foot, by a hand that leans so that its body stays behind.
_LEAN, _LOW = 0.7, 0.025
# The fingers may push this far off the centre, to pass a neighbour with so much room to stray.
_OFFSETS, _STRAY = (0.0, 0.009, -0.009, 0.017, -0.017), 0.005


class _Shoves(NamedTuple):
    start: Array
    end: Array
    heading: Array
    yaw: Array
    lean: Array


class Separate(Skill):
    """Parameters: the block, and how far it is to go along x and y. It may push others on."""

    branching = 12

    def parameter_space(self) -> Sequence[Parameter]:
        """A block and a displacement."""
        shifts = (
            Parameter(f"d{a}", -_LONGEST, _LONGEST, i, relative=True) for i, a in enumerate("xy")
        )
        return [BlockParameter("block"), *shifts]

    def sample(self, states: State, rng: np.random.Generator) -> Array:
        """A block on a table, square to one of its faces."""
        on_table, count = self._on_table(states.positions), len(states.positions)
        block = (on_table * rng.random(on_table.shape)).argmax(axis=1)
        heading = states.yaws[np.arange(count), block] + rng.integers(4, size=count) * np.pi / 2
        distance = rng.uniform(_SHORTEST, _LONGEST, count)
        return np.column_stack([block, distance * np.cos(heading), distance * np.sin(heading)])

    def sample_near_goal(
        self, states: State, task: object, rng: np.random.Generator
    ) -> Array | None:
        """For what is too wide to grasp, square to the face that looks away from its place."""
        places = task.block_goals(states).places if isinstance(task, RegionTask) else []
        if not (wide := [(k, box) for k, box in places if states.sizes[0, k, 0] > grasping.WIDEST]):
            return None
        params = self.sample(states, rng)
        choice = rng.integers(len(wide), size=len(params))
        for number, (k, box) in enumerate(wide):
            own = states.boxes[choice == number, k]
            way = box.to_base(rng.uniform(box.low[:2], box.high[:2], (len(own), 2))) - own[:, :2]
            turn = np.arctan2(way[:, 1], way[:, 0]) - own[:, Box.YAW]
            quarters = np.floor(turn / (np.pi / 2) + rng.random(len(own)))
            is_round = states.stands_as("cylinder", "bowl")[choice == number, k]
            heading = own[:, Box.YAW] + np.where(is_round, turn, quarters * np.pi / 2)
            ahead = np.column_stack([np.cos(heading), np.sin(heading)])
            distance = (way * ahead).sum(axis=1, keepdims=True).clip(_SHORTEST / 2, _LONGEST)
            params[choice == number] = np.column_stack([np.full(len(own), k), distance * ahead])
        return params

    def precondition(self, states: State, params: Array) -> Array:
        """It stands on a table and would stay on it, and the hand fits behind it and on its way."""
        cell, block = self.cell, params[:, 0].astype(int)
        own, shoves = states.boxes[np.arange(len(params)), block], self._shoves(states, params)
        zones, length = (
            cell.zones(own[:, Box.POSITION]),
            np.linalg.norm(shoves.end - shoves.start, axis=1),
        )
        floors = np.array([*map(cell.floor, cell.zone_names[:-1]), np.nan])[zones]
        ahead = np.column_stack([np.cos(shoves.heading), np.sin(shoves.heading), 0 * length])
        front = (
            shoves.end
            + ahead * (_HALF_FINGER + own[:, Box.FOOTPRINT].max(axis=1) + _FROM_EDGE)[:, None]
        )
        possible = self._on_table(own[:, Box.POSITION]) & (np.abs(bottom(own) - floors) < 0.006)
        possible &= (
            (cell.zones(front) == zones)
            & reachable(shoves.start, cell)
            & reachable(shoves.end, cell)
        )
        # Out of reach, neither it nor a neighbour that it pushes on could be moved again.
        shoved = own[:, Box.POSITION] + np.column_stack([params[:, 1:], 0 * length])
        possible &= reachable(shoved, cell) & reachable(shoved + ahead * _NEIGHBOUR, cell)
        possible &= ~self._crowds_the_edge(states, block, front, shoves.heading)
        middle = (shoves.start + shoves.end) / 2
        lane = hand.part(
            middle + ahead * _FROM_OBSTACLES / 2, shoves.heading, length + _FROM_OBSTACLES, 0.1, 0
        )
        possible &= (separation(lane.boxes[:, None], hand.obstacles(cell, states)) > 0).all(axis=1)
        possible &= hand.stays_in_view(
            states, hand.part(shoved, own[:, Box.YAW], own[:, Box.SIZE_X], own[:, Box.SIZE_Y], -1.0)
        )
        if "tray" in cell.movable:
            # Neither the block nor a neighbour that it pushes on may shove the tray off its stops.
            swept = _lane(own, shoves.end + ahead * _SWEPT, shoves.heading)
            possible &= separation(swept, cell.solids[cell.movable["tray"]]["floor"].row()) > 0
        possible &= length > _RUN_UP
        if len(i := np.flatnonzero(possible)):
            possible[i], aside = self._fingers_pass(states.rows(i), params[i])
            shoves.start[i] += aside
            shoves.end[i] += aside
        for leans in (False, True):
            if len(i := np.flatnonzero(possible & ((shoves.lean > 0) == leans))):
                start, end, _, yaw, lean = (column[i] for column in shoves)
                parts = (
                    [
                        hand.leaning(start, yaw, lean, 0.0)[0],
                        *hand.leaning(end, yaw, lean, 0.0, length[i])[1:],
                    ]
                    if leans
                    else [hand.fingers(start, yaw, 0.0), *hand.body(middle[i], yaw, length[i])]
                )
                fits = hand.is_free(cell, states.rows(i), block[i], parts)
                for tool in (start, end):
                    fits[fits] = (
                        grasping.arm_reaches(cell, states, tool[fits], yaw[fits], _LEAN, 0.04)
                        if leans
                        else hand.arm_clears_obstacles(cell, states, tool[fits], yaw[fits])
                    )
                possible[i] = fits
        return np.asarray(possible)

    def policy(self, state: State, params: Array, stage: int) -> Sequence[Command]:
        """Come down behind it, shove with the flat of both fingers, back off and go home."""
        cell, (start, end, _, yaw, lean) = (
            self.cell,
            (v[0] for v in self._shoves(state.repeated(1), params[None])),
        )
        nearby = grasping.nudged(state)
        passes, aside = self._fingers_pass(nearby, np.tile(params, (len(nearby.values), 1)))
        start, end = start + aside[passes.argmax()], end + aside[passes.argmax()]
        below = hand.FINGERTIP + grasping.RUN_IN
        back = end + (start - end) * _RUN_UP / np.linalg.norm(start - end)
        return [
            Open(0.002, wait=False),
            *route(cell, state, (cell.home, start), (0, yaw), below, leans=(0, lean)),
            Waypoint(start, yaw=yaw, lean=lean, duration=grasping.GENTLY_S),
            Waypoint(end, yaw=yaw, lean=lean, speed=_SPEED, duration=grasping.GENTLY_S),
            Waypoint(back, yaw=yaw, lean=lean, blend=0.002),
            *route(cell, state, (back, cell.home), (yaw, 0), below, leans=(lean, 0)),
            Waypoint(cell.home, speed=TRAVEL_SPEED),
        ]

    def _fingers_pass(self, states: State, params: Array) -> tuple[Array, Array]:
        """(N,) booleans: the fingers would touch no other object, given these (N, 3) shifts.

        What stands squarely in front of the block is behind its shield, so it is left out.
        """
        rows, block, boxes = np.arange(len(params)), params[:, 0].astype(int), states.boxes
        start, end, heading, *_ = self._shoves(states, params)
        own, left = boxes[rows, block], hand.pointing(heading)
        ahead, apart = (
            hand.pointing(heading - np.pi / 2),
            boxes[..., Box.POSITION] - own[:, None, Box.POSITION],
        )
        in_front = np.einsum("nkd,nd->nk", apart, ahead) > 0
        in_front &= (
            abs(np.einsum("nkd,nd->nk", apart, left))
            < own[:, Box.FOOTPRINT].min(axis=1)[:, None] / 4
        )
        in_front &= bottom(boxes) < top(own)[:, None] - _STRAY
        in_front[rows, block] = True
        length = np.linalg.norm(end - start, axis=1) + 2 * (_HALF_FINGER + _STRAY)
        passes, aside = np.zeros(len(rows), bool), np.zeros((len(rows), 3))
        for offset in _OFFSETS:
            if len(i := np.flatnonzero(~passes)):
                aside[i] = offset * left[i]
                middle, width = (start + end)[i] / 2 + aside[i], _FINGERS_WIDTH + 2 * _STRAY
                lane = hand.part(middle, heading[i], length[i], width, -hand.FINGERTIP - _STRAY)
                passes[i] = hand.is_free(self.cell, states.rows(i), in_front[i], [lane])
        return passes, aside

    def _crowds_the_edge(self, states: State, block: Array, front: Array, heading: Array) -> Array:
        """(N,) booleans: the lane to `front` ends near an open edge, and a neighbour is in it."""
        beyond = front + _LARGEST * np.column_stack([np.cos(heading), np.sin(heading), 0 * heading])
        at_edge = self.cell.zones(beyond) == len(self.cell.zone_names) - 1
        rows = np.flatnonzero(at_edge)
        lanes = _lane(states.boxes[rows, block[rows]], front[rows], heading[rows])
        in_lane = separation(lanes[:, None], states.boxes[rows]) < 0
        at_edge[rows] = in_lane.sum(axis=1) > 1
        return np.asarray(at_edge)

    def _on_table(self, positions: Array) -> Array:
        return np.asarray(self.cell.zones_on("table")[self.cell.zones(positions)])

    def _shoves(self, states: State, params: Array) -> _Shoves:
        own = states.boxes[np.arange(len(params)), params[:, 0].astype(int)]
        heading = np.arctan2(params[:, 2], params[:, 1])
        along, across = (
            np.abs(np.cos(heading - own[:, Box.YAW])),
            np.abs(np.sin(heading - own[:, Box.YAW])),
        )
        is_round = states.stands_as("cylinder", "bowl")[
            np.arange(len(params)), params[:, 0].astype(int)
        ]
        leans = own[:, Box.HEIGHT] > _LARGEST + 0.004
        behind = (
            np.where(
                is_round,
                own[:, Box.SIZE_X],
                along * own[:, Box.SIZE_X] + across * own[:, Box.SIZE_Y],
            )
            / 2
        )
        behind += _HALF_FINGER + 0.004 * leans
        ahead = np.column_stack([np.cos(heading), np.sin(heading)])
        # Low, so that it slides and does not tip; but the hand's body must pass over it.
        lowest = grasping.OVER_OVERSHOOT
        height = bottom(own) + np.where(leans, _LOW, np.maximum(lowest, own[:, Box.HEIGHT] - 0.026))
        start = np.column_stack([own[:, :2] - ahead * (behind + _RUN_UP)[:, None], height])
        end = np.column_stack([own[:, :2] - ahead * behind[:, None] + params[:, 1:], height])
        yaw = grasping.easy_yaw(heading - np.pi / 2, np.arctan2(own[:, 1], own[:, 0]), ~leans)
        return _Shoves(start, end, heading, yaw, _LEAN * leans)


def _lane(blocks: Array, ends: Array, heading: Array) -> Array:
    """(N, 7) boxes as wide as the blocks, from their centres to `ends`."""
    length = np.linalg.norm((ends - blocks[:, Box.POSITION])[:, :2], axis=1)
    return hand.part(
        (blocks[:, Box.POSITION] + ends) / 2,
        heading,
        length,
        blocks[:, Box.FOOTPRINT].max(axis=1),
        0,
    ).boxes

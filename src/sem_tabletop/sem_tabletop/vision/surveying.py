"""Compares the workcell file with the pictures: has a fixture been shifted, or the camera?"""

from collections import deque
from itertools import product

import numpy as np
from scipy.optimize import least_squares

from sem_core import Array
from sem_tabletop.fixtures import Bin, Shelf, Shift, Table
from sem_tabletop.furniture import local
from sem_tabletop.geometry import Box, depth_inside, inside_any, points_in, rotation_about, top
from sem_tabletop.vision.cloud import Cloud
from sem_tabletop.workcell import Workcell

# A fixture is not where it is taken to be if the camera looks through this share of it.
_SEEN_THROUGH, _LEAST_POINTS = 0.03, 12
_SPACING, _INSET = 0.015, 0.004
_FARTHEST, _MOST_TURN, _COARSE, _COARSE_TURN = 0.13, 0.3, 0.02, 0.075
_ON_SURFACE, _MOST_POINTS, _KEPT_VIEWS, _TRIED = 0.003, 500, 12, 4
_TABLE_OFF = 0.006
_RECALIBRATE = "if the camera has been bumped, run `sem calibrate` again"


class Survey:
    """Measures bins and shelves that are not where `filed` has them.

    Attributes:
        shifts: How they have been shifted.
        problem: Why the pictures fit no such cell, or the empty string.
    """

    def __init__(self, filed: Workcell) -> None:
        self._filed, self.problem = filed, ""
        self.shifts: tuple[Shift, ...] = ()
        self._views: deque[Cloud] = deque(maxlen=_KEPT_VIEWS)

    @property
    def cell(self) -> Workcell:
        """The workcell as it is."""
        return self._filed.shifted(self.shifts)

    def forget(self) -> None:
        """Earlier pictures may be out of date."""
        self._views.clear()

    def check(self, cloud: Cloud, palm: Array) -> None:
        """Take in a frame of the cell at rest. `palm` has (P, 3) points inside the hand."""
        others = [v for v in self._views if not np.allclose(v.eye, cloud.eye, atol=0.01)]
        self._views = deque([*others, cloud], _KEPT_VIEWS)
        self.problem = _camera_problem(self.cell, cloud, palm)
        if self.problem:
            return
        shifts = {shift.name: shift for shift in self.shifts}
        for name, fixture in self._filed.surfaces.items():
            if isinstance(fixture, Bin | Shelf) and _is_contradicted(self.cell, name, [cloud]):
                if not (shift := self._measured(name)):
                    self.problem = (
                        f"the {name} is not where its file puts it, nor within "
                        f"{100 * _FARTHEST:.0f} cm of there; correct the workcell, or "
                        f"{_RECALIBRATE}"
                    )
                    return
                shifts[name] = shift
        self.shifts = tuple(shift for shift in shifts.values() if not shift.is_slight)

    def _measured(self, name: str) -> Shift | None:
        """The least shift that puts the most points on its surface, and that no view refutes."""
        filed, fixture = self._filed, self._filed.surfaces[name]
        assert isinstance(fixture, Bin | Shelf)
        rows, pivot = _rows(filed, name), np.array([sum(fixture.x) / 2, sum(fixture.y) / 2, 0])
        others = np.vstack([_rows(self.cell, other) for other in filed.solids if other != name])
        points = np.vstack(
            [view.points[::3, ::3][view.depth[::3, ::3] > 0] for view in self._views]
        )
        points = points[inside_any(points, rows, _FARTHEST) & ~inside_any(points, others, 0.01)]
        # A floor or a roof says little of where it is, but has most of the points.
        level = (np.abs(points[:, 2:] - _level_faces(rows)) < 2 * _ON_SURFACE).any(axis=1)
        rng = np.random.default_rng(0)
        points = np.vstack([rng.permutation(points[own])[:_MOST_POINTS] for own in (level, ~level)])
        if len(points) < _LEAST_POINTS:
            return None
        turns = not getattr(fixture, "handle", None)

        def gaps(shift: Array, some: Array = points) -> Array:
            back = (some - pivot - [*shift[:2], 0]) @ rotation_about(2, shift[2] * turns) + pivot
            beyond = np.abs(local(back[:, None], rows)) - rows[:, Box.SIZE] / 2
            return np.asarray(beyond.max(axis=2).min(axis=1))

        def misfit(shift: Array, scale: float, some: Array = points) -> float:
            squares = np.square(gaps(shift, some) / scale)
            return float((squares / (1 + squares)).mean() + 0.05 * np.abs(shift).sum())

        steps = np.arange(-6, 7) * _COARSE
        yaws = np.arange(-_MOST_TURN, _MOST_TURN + 0.01, _COARSE_TURN) if turns else [0.0]
        guesses = np.array([g for g in product(steps, steps, yaws) if np.hypot(*g[:2]) < _FARTHEST])
        found = []
        for guess in sorted(guesses, key=lambda g: misfit(g, _COARSE, points[::8]))[:_TRIED]:
            for scale in (_COARSE / 2, _ON_SURFACE / 2):
                guess = least_squares(gaps, guess, loss="arctan", f_scale=scale, max_nfev=25).x
            found.append(guess * [1, 1, turns])
        # The inner face of a wall may have been taken for its outer one.
        nearest = min(found, key=lambda shift: misfit(shift, _ON_SURFACE))
        for x, y in product((-fixture.wall, 0, fixture.wall), repeat=2):
            guess, fine = nearest + rotation_about(2, fixture.yaw) @ [x, y, 0], _ON_SURFACE / 2
            guess = least_squares(gaps, guess, loss="arctan", f_scale=fine, max_nfev=25).x
            found.append(guess * [1, 1, turns])
        for best in sorted(found, key=lambda shift: misfit(shift, _ON_SURFACE)):
            shift = Shift(name, *best.round(3).tolist())
            if not _is_contradicted(filed.shifted((shift,)), name, list(self._views)):
                return shift
        return None


def _camera_problem(cell: Workcell, cloud: Cloud, palm: Array) -> str:
    """Tables and the hand do not move by themselves, so they are the test of the camera's pose."""
    coarse = np.s_[::2, ::2]
    points = cloud.points[coarse][cloud.depth[coarse] > 0]
    for name, fixture in cell.surfaces.items():
        if not isinstance(fixture, Table):
            continue
        row = cell.solids[name]["top"].row()
        own = points[(depth_inside(points, row) > 0) & (np.abs(points[:, 2] - fixture.z) < 0.1)]
        rise = own[:, 2] - fixture.z
        # Things only ever stand on a table, so its lowest points are the table itself.
        # From close by they fill most of the picture, and the very lowest points are noise.
        error = float(min(np.percentile(rise, [10, 25]), key=abs)) if len(own) > 2000 else 0.0
        if abs(error) > _TABLE_OFF:
            how = "high" if error > 0 else "low"
            return f"the {name} is seen {1000 * abs(error):.0f} mm too {how}; {_RECALIBRATE}"
        if _is_contradicted(cell, name, [cloud]):
            return (
                f"the edge of the {name} is not where its file puts it; correct the workcell, or "
                f"{_RECALIBRATE}"
            )
    if cloud.is_free(palm).sum() > _LEAST_POINTS:
        return f"the hand is not seen where the arm's joints put it; {_RECALIBRATE}"
    return ""


def _is_contradicted(cell: Workcell, name: str, views: list[Cloud]) -> bool:
    rows = _rows(cell, name)
    points = np.vstack([_under_top(row) for row in rows])
    through = np.any([view.is_free(points, slack=_INSET) for view in views], axis=0)
    shown = np.any([view.is_in_picture(points) for view in views], axis=0)
    return bool(through.sum() > max(_LEAST_POINTS, _SEEN_THROUGH * shown.sum()))


def _under_top(row: Array) -> Array:
    """(N, 3) points all round a box, just inside the edge of its top."""
    inner = row.copy()
    inner[Box.FOOTPRINT] = (row[Box.FOOTPRINT] - 2 * _INSET).clip(0)
    inner[2], inner[Box.HEIGHT] = top(row) - _INSET, 0.0
    points = points_in(inner, _SPACING)
    return np.asarray(points[depth_inside(points, inner) < _SPACING / 2])


def _rows(cell: Workcell, name: str) -> Array:
    return np.array([box.row() for box in cell.solids[name].values()])


def _level_faces(rows: Array) -> Array:
    return top(rows[rows[:, Box.HEIGHT] < rows[:, Box.FOOTPRINT].min(axis=1)])

"""Identities from detections that are wrong for a frame, or for good."""

from dataclasses import replace

import numpy as np
import pytest

from sem_core.errors import HiddenSpaceError, PerceptionError
from sem_tabletop import State, Workcell, grid_scene, load_task
from sem_tabletop.perception.detection import Detection
from sem_tabletop.perception.evidence import searched
from sem_tabletop.perception.tracking import Tracker
from sem_tabletop.perception.verdict import confirmed
from sem_tabletop.sim.detector import FaultyDetector
from sem_tabletop.sim.faults import Faults

CELL = Workcell.load()
COLORS, IDS, CUBE = ("red", "red", "red", "green"), ("0", "1", "2", "3"), (0.04,) * 3
START = np.array([[0.35, -0.1, 0.02], [0.35, 0.0, 0.02], [0.35, -0.2, 0.02], [0.5, 0.0, 0.02]])
GHOST = Detection("red", np.array([0.5, -0.15, 0.02]), CUBE)
IN_BIN = [0.44, -0.35, -0.12]


class Camera:
    def __init__(self, labels=IDS, noise=0.0, dropout=0.0):
        self.tracker, self.time, self.rng = Tracker(CELL), 0.0, np.random.default_rng(0)
        self.labels, self.colors, self.noise, self.dropout = labels, COLORS, noise, dropout

    def show(self, positions=START, frames=30, hidden=(), extra=()):
        for _ in range(frames):
            self.time += 1 / 30
            seen = positions + self.rng.normal(0, self.noise, positions.shape)
            order = [k for k in self.rng.permutation(4) if self.rng.random() >= self.dropout]
            visible = [
                Detection(self.colors[k], seen[k], CUBE, self.labels[k])
                for k in order
                if k not in hidden
            ]
            self.tracker.update(self.time, [*visible, *extra])
        return self.tracker.state()

    @property
    def problem(self):
        return self.tracker.problem()


@pytest.fixture
def camera():
    camera = Camera()
    camera.show()
    return camera


def moved(block, place):
    positions = START.copy()
    positions[block] = place
    return positions


@pytest.mark.parametrize(
    "labels", [("",) * 4, ("7", "3", "5", "0"), ("a", "b", "c", "d"), ("1",) * 4]
)
def test_blocks_keep_their_ids_when_one_jumps_past_another(labels):
    camera = Camera(labels, noise=0.003, dropout=0.1)
    before, after = camera.show(), camera.show(moved(1, IN_BIN))
    assert (after.ids, after.colors) == (before.ids, before.colors)
    distances = np.linalg.norm(after.positions - before.positions, axis=1)
    np.testing.assert_allclose(np.sort(distances), [0, 0, 0, 0.39], atol=0.01)


def test_numeric_ids_are_the_detectors_own_and_tell_apart_blocks_that_both_moved():
    camera = Camera(("7", "3", "5", "0"))
    assert camera.show().ids == (0, 3, 5, 7)
    crossed = START[[1, 0, 2, 3]] + np.outer([1, 1, 0, 0], [0.06, 0, 0])
    np.testing.assert_allclose(camera.show(crossed).positions[3], crossed[0])


@pytest.mark.parametrize("labels", [("3", "1", "2", "0"), ("1", "0", "2", "3")])
def test_swapped_ids_change_nothing(camera, labels):
    camera.labels = labels
    state = camera.show()
    assert (state.colors, camera.problem) == (COLORS, "")
    np.testing.assert_allclose(state.positions, START)
    np.testing.assert_allclose(camera.show(moved(0, IN_BIN)).positions, moved(0, IN_BIN))


def test_blocks_that_are_really_exchanged_are_followed(camera):
    np.testing.assert_allclose(camera.show(START[[3, 1, 2, 0]]).positions, START[[3, 1, 2, 0]])
    assert camera.problem == ""


def test_a_block_that_the_arm_hid_gets_its_identity_back():
    camera = Camera(("",) * 4)
    before = camera.show()
    camera.show(moved(1, IN_BIN), hidden=[2])
    after = camera.show(moved(1, IN_BIN))
    assert (np.abs(after.positions - before.positions).max(axis=1) > 0.01).sum() == 1


@pytest.mark.parametrize("labels", [IDS, ("",) * 4])
@pytest.mark.parametrize("colors", [("green", *COLORS[1:]), ("green", "red", "red", "red")])
def test_a_colour_that_changes_for_good_is_named(labels, colors):
    camera = Camera(labels)
    before = camera.show()
    camera.colors = colors
    assert camera.show(frames=200).colors == before.colors
    assert "is now seen as" in camera.problem


def test_a_hidden_block_is_bridged_then_named_then_dropped(camera):
    np.testing.assert_allclose(camera.show(frames=15, hidden=[3]).positions, START)
    assert camera.problem == ""
    assert len(camera.show(hidden=[3]).ids) == 4
    assert "block 3 (green) is hidden" in camera.problem
    assert (camera.show(frames=60, hidden=[3]).ids, camera.problem) == ((0, 1, 2), "")


@pytest.mark.parametrize(
    ("away", "handled", "hidden"), [(True, [], [3]), (False, [3], [3]), (False, [], [1, 2, 3])]
)
def test_a_block_that_may_only_be_out_of_sight_is_kept(camera, away, handled, hidden):
    camera.tracker.note_arm(away, handled)
    assert len(camera.show(frames=200, hidden=hidden).ids) == 4
    assert "is hidden" in camera.problem


def test_a_moving_block_is_a_problem_until_it_rests(camera):
    camera.show(moved(3, [0.515, 0, 0.02]), 2)
    assert "(green) is moving" in camera.problem
    camera.show()
    assert camera.problem == ""


@pytest.mark.parametrize("score", [0.02, 0.9])
def test_a_ghost_in_one_frame_of_five_is_ignored(camera, score):
    for _ in range(40):
        camera.show(frames=1, extra=[replace(GHOST, score=score)])
        assert len(camera.show(frames=4).ids) == 4
    assert camera.problem == ""


@pytest.mark.parametrize(
    ("thing", "problem"),
    [
        (Detection("chair", np.array([1.5, 0, 0.2]), (0.5, 0.5, 0.9)), ""),
        (Detection("table", np.array([0.44, 0.1, -0.35]), (0.6, 0.7, 0.7)), ""),
        (Detection("red", START[0] + 0.008, CUBE, "9", 0.8), ""),
        (Detection("blue", START[0], CUBE, "9", 0.4), ""),
        (Detection("blue", START[0], CUBE, "9"), "is now seen as blue"),
        (replace(GHOST, score=0.1), "scores only 0.10"),
    ],
)
def test_something_else_in_every_frame_is_ignored_or_named(camera, thing, problem):
    state = camera.show(extra=[thing])
    assert problem in camera.problem
    assert problem or (len(state.ids), camera.problem) == (4, "")


def test_each_block_keeps_its_size_and_yaw_and_a_bottle_is_an_obstacle(camera):
    slab = replace(GHOST, extent=(0.025, 0.06, 0.03), yaw=0.7)
    bottle = Detection("bottle", np.array([0.42, -0.15, 0.11]), (0.08, 0.08, 0.22))
    state = camera.show(extra=[slab, bottle])
    assert camera.problem == ""
    np.testing.assert_allclose(state.values[:, 3:], [[0, *CUBE]] * 4 + [[0.7, *slab.extent]])
    np.testing.assert_allclose(state.obstacles, [bottle.row])


@pytest.mark.parametrize("seed", range(5))
def test_passing_errors_never_give_a_wrong_scene(seed):
    text = "noise=0.003,dropout=0.1,ghost=0.3,duplicate=0.1,miscolor=0.1,mislabel=0.1,misplace=0.05"
    truth, tracker = grid_scene(CELL, np.random.default_rng(seed)), Tracker(CELL)
    detector, usable = FaultyDetector(Faults.parse(text), CELL, seed), 0
    for frame in range(150):
        tracker.update(frame / 30, detector.frame(truth))
        if frame > 30 and not tracker.problem():
            usable, state = usable + 1, tracker.state()
            assert (state.ids, state.colors) == (truth.ids, truth.colors)
            np.testing.assert_allclose(state.positions, truth.positions, atol=0.007)
    assert usable > 30


def test_a_goal_met_only_within_the_noise_is_in_doubt():
    task, rng = load_task("C", CELL), np.random.default_rng(0)
    edge = State((0,), ("red",), np.array([[0.44, CELL.regions["far_bin"].high[1] - 0.001, -0.12]]))
    assert confirmed(task, edge, lambda: edge).positions == pytest.approx(edge.positions)
    with pytest.raises(PerceptionError, match="too noisy"):
        confirmed(task, edge, lambda: edge.at(edge.positions + rng.normal(0, 0.002, (1, 3))))


def test_nonsense_is_refused():
    with pytest.raises(PerceptionError, match="NaN"):
        Tracker(CELL).update(0.0, [Detection("red", np.array([np.nan, 0, 0]))])
    with pytest.raises(PerceptionError, match="limit is 64"):
        Tracker(CELL).update(0.0, [GHOST] * 200)


def test_a_covered_block_is_remembered_and_its_pieces_become_one_once_uncovered():
    camera, middle = Camera(), np.array([0.45, -0.1, 0.02])
    pieces = [Detection("red", middle + [x, 0, 0], (0.015, 0.05, 0.04)) for x in (-0.018, 0.018)]
    across = Detection("blue", middle + [0, 0, 0.03], (0.02, 0.07, 0.02))
    assert len(camera.show(extra=[*pieces, across]).ids) == 7
    camera.tracker.note_arm(False, range(7))
    assert (len(camera.show(frames=200, extra=[across]).ids), camera.problem) == (7, "")
    assert camera.tracker.since() > camera.time - 1
    aside = replace(across, position=np.array([0.6, -0.1, 0.01]))
    state = camera.show(frames=60, extra=[Detection("red", middle, (0.05, 0.05, 0.04)), aside])
    assert (len(state.ids), camera.problem) == (6, "")


def test_a_block_that_rests_on_nothing_seen_is_feared_to_hide_another():
    seen = State((0, 1), ("red", "green"), np.array([IN_BIN, [0.45, -0.1, 0.05]]))
    task, left = load_task("B", CELL), []
    with pytest.raises(HiddenSpaceError, match="could hold an object of the goal") as raised:
        searched(task, seen, (), lambda _: seen, left)
    np.testing.assert_allclose(left[0].row[:3], [0.45, -0.1, 0.015])
    assert [way.name for way in raised.value.detours] == ["block 1 aside in table"]
    resting = seen.at(seen.positions - [[0, 0, 0], [0, 0, 0.03]])
    assert searched(task, resting, (), lambda _: resting, left) is resting


@pytest.mark.parametrize(
    ("place", "height", "was_there", "kept"),
    [
        ((0.5, -0.56), 0.22, False, False),
        ((0.5, -0.56), 0.5, True, False),
        ((0.62, 0.0), 0.22, True, False),
        ((0.62, 0.0), 0.22, False, True),
    ],
    ids=["far off", "far off and tall", "it was seen beside it", "put down beside it"],
)
def test_an_obstacle_explains_a_missing_block_only_if_it_could_hide_it(
    camera, place, height, was_there, kept
):
    bottle = [Detection("bottle", np.array([*place, height / 2]), (0.08, 0.08, height))]
    camera.show(frames=60, extra=bottle * was_there)
    state = camera.show(frames=200, hidden=[3], extra=bottle)
    assert (len(state.obstacles), 3 in state.ids, "is hidden" in camera.problem) == (1, kept, kept)


def test_a_block_that_is_taken_from_under_the_edge_of_another_keeps_its_identity(camera):
    overhanging = [Detection("blue", START[0] + [0.05, 0, 0.025], (0.06, 0.03, 0.016))]
    camera.show(extra=overhanging)
    camera.show(hidden=[0], extra=overhanging)
    state = camera.show(moved(0, IN_BIN), extra=overhanging)
    assert (len(state.ids), camera.problem) == (5, "")
    np.testing.assert_allclose(state.positions[0], IN_BIN)

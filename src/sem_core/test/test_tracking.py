"""Identities from detections."""

import numpy as np
import pytest

from sem_core.errors import PerceptionError
from sem_core.tracking import WINDOW, Detection, Tracker

COLORS = ("red", "red", "red", "green")
START = np.array([[0.35, -0.1, 0.02], [0.35, 0.0, 0.02], [0.35, -0.2, 0.02], [0.5, 0.0, 0.02]])


class Camera:
    def __init__(self, labels=("",) * 4, noise=0.0, dropout=0.0):
        self.tracker, self.time, self.rng = Tracker(), 0.0, np.random.default_rng(0)
        self.labels, self.noise, self.dropout = labels, noise, dropout

    def show(self, positions, frames=3 * WINDOW, hidden=(), extra=()):
        for _ in range(frames):
            self.time += 1 / 30
            seen = positions + self.rng.normal(0, self.noise, positions.shape)
            order = [k for k in self.rng.permutation(4) if self.rng.random() >= self.dropout]
            visible = [
                Detection(COLORS[k], seen[k], 0.04, self.labels[k])
                for k in order
                if k not in hidden
            ]
            self.tracker.update(self.time, [*visible, *extra])
        return self.tracker.state()


@pytest.mark.parametrize(
    "labels", [("",) * 4, ("7", "3", "5", "0"), ("a", "b", "c", "d"), ("1",) * 4]
)
def test_blocks_keep_their_ids_when_one_jumps_past_another(labels):
    camera = Camera(labels, noise=0.003, dropout=0.1)
    before = camera.show(START)
    after = camera.show(START - np.outer([0, 1, 0, 0], [0, 0.35, 0]))
    assert (after.ids, after.colors) == (before.ids, before.colors)
    moved = np.linalg.norm(after.positions - before.positions, axis=1)
    np.testing.assert_allclose(np.sort(moved), [0, 0, 0, 0.35], atol=0.01)


def test_numeric_ids_are_the_detectors_own_and_beat_nearness():
    camera = Camera(("7", "3", "5", "0"))
    assert camera.show(START).ids == (0, 3, 5, 7)
    np.testing.assert_allclose(camera.show(START[[1, 0, 2, 3]]).positions[3], START[1])


def test_a_hidden_block_is_bridged_briefly_and_then_named():
    camera = Camera(("0", "1", "2", "3"))
    camera.show(START)
    np.testing.assert_allclose(camera.show(START, 15, hidden=[3]).positions, START)
    assert camera.tracker.problem() == ""
    assert len(camera.show(START, 30, hidden=[3]).ids) == 4
    assert "block 3 (green) is hidden" in camera.tracker.problem()


def test_a_moving_block_is_a_problem_until_it_rests():
    camera = Camera()
    camera.show(START)
    camera.show(START + np.outer([0, 0, 0, 1], [0.03, 0, 0]), 2)
    assert "(green) is moving" in camera.tracker.problem()
    camera.show(START)
    assert camera.tracker.problem() == ""


def test_a_phantom_is_forgotten():
    camera = Camera()
    camera.show(START)
    camera.show(START, 2, extra=[Detection("red", np.array([0.5, -0.15, 0.02]))])
    assert len(camera.show(START).ids) == 4
    assert camera.tracker.problem() == ""


def test_nonsense_is_refused():
    with pytest.raises(PerceptionError, match="NaN"):
        Tracker().update(0.0, [Detection("red", np.array([np.nan, 0, 0]))])
    with pytest.raises(PerceptionError, match="limit is 64"):
        Tracker().update(0.0, [Detection("red", np.zeros(3))] * 65)

"""What executions teach."""

import numpy as np

from sem_core.learning.run_folder import add_observations, forget_observations, read_observations
from sem_core.models.experience import Observation, record_rows
from sem_tabletop.world import Tabletop

WORLD, MOVE = Tabletop(), "near_bin to far_bin"


def tilt(worked, error=0.0):
    errors = {MOVE: [0, error, 0, 0, 0, 0, 0] if worked else []}
    return Observation("bin_tilt", [0.3], 0.98, [] if worked else [MOVE], errors)


def lesson(*observations):
    (row,) = record_rows(WORLD, observations)
    return row


def test_one_mishap_bans_nothing_but_two_failures_do_until_it_works_again():
    assert lesson(tilt(True), tilt(False))["trusted"]
    assert not lesson(tilt(False), tilt(False))["trusted"]
    assert lesson(*[tilt(False)] * 20, *[tilt(True)] * 3)["trusted"]


def test_a_steady_offset_is_learned_and_scatter_is_not():
    assert lesson(*(tilt(True, e) for e in (0.019, 0.02, 0.022)))["offset"] == {"y": 0.02}
    scatter = np.random.default_rng(0).normal(0, 0.02, 8).tolist()
    assert lesson(*(tilt(True, e) for e in scatter))["offset"] == {}


def test_it_is_stored_apart_for_twin_and_robot_and_can_be_reset(tmp_path):
    add_observations(tmp_path, WORLD, "twin", [tilt(False), tilt(True)])
    assert read_observations(tmp_path, WORLD, "twin") == [tilt(False), tilt(True)]
    assert read_observations(tmp_path, WORLD, "robot") == []
    forget_observations(tmp_path, WORLD)
    assert read_observations(tmp_path, WORLD, "twin") == []

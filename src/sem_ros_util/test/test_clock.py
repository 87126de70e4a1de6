"""The twin's clock, as another node follows it."""

import pytest

from sem_ros_util.clock import ManualClock, TwinClock


def test_it_is_the_machines_until_a_twin_speaks_and_again_once_that_has_died():
    wall = ManualClock()
    clock = TwinClock(wall)
    wall.advance(3)
    assert clock.now() == 3
    for _ in range(20):
        clock.pulse(0.05)
        wall.advance(5)
    assert clock.now() == pytest.approx(4)
    wall.advance(65)
    assert clock.now() == pytest.approx(64)
    clock.pulse(0)
    assert clock.now() == pytest.approx(64)

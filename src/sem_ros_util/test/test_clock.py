"""The twin's clock and a simulator's, as a node follows them."""

import pytest

from sem_ros_util.clock import ManualClock, SimulatorClock, TwinClock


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


@pytest.mark.parametrize(("may_outrun", "fast"), [(True, 10), (False, 1)])
def test_a_simulators_clock_is_followed_through_a_pause_a_reset_and_its_end(may_outrun, fast):
    wall, simulated = ManualClock(), [100.0]
    clock, passed = SimulatorClock(lambda: simulated[0], may_outrun, wall), []
    for seconds, reading in ((1, 110), (10, 112), (600, 112), (1, 0.5), (4, None)):
        before = clock.now()
        wall.advance(seconds)
        simulated[0] = reading
        passed.append(clock.now() - before)
    assert passed == [fast, 2, 0, 0, 4]

"""The loop of planning, executing and checking, in a scripted arena."""

import numpy as np
import pytest

from sem_core import Arena, SkillError
from sem_core.errors import GoalNotReachedError, PreconditionError, RobotError
from sem_core.execution.loop import GoalRun
from sem_core.execution.strategy import LocalStrategy


class ScriptedArena(Arena):
    """The first executions go as `mishaps` say: an error, a function of the end state, or None."""

    def __init__(self, world, state, *mishaps):
        self.world, self.state, self.mishaps, self.executed = world, state, list(mishaps), []

    def observe(self):
        return self.state

    def execute(self, skill, params, state):
        self.executed.append(params)
        mishap = self.mishaps.pop(0) if self.mishaps else None
        if isinstance(mishap, Exception):
            raise mishap
        outcome = self.world.simulate(self.world.skills()[0], state, params)
        self.state = mishap(state, outcome.state) if mishap else outcome.state
        return outcome.cost


def goal_run(wire, arena, **options):
    strategy = LocalStrategy(wire.planner(max_expansions=2000))
    return GoalRun(wire, wire.task, arena, strategy, **options)


def nothing_moves(before, after):
    return before


def test_a_plan_that_goes_as_predicted_is_not_changed(wire):
    episode = goal_run(wire, ScriptedArena(wire, wire.at(3, 3))).run()
    assert (episode.success, episode.replans, len(episode.steps)) == (True, 0, 2)
    assert episode.cost == pytest.approx(episode.predicted_cost)


@pytest.mark.parametrize("mishap", [nothing_moves, SkillError("it slipped")])
def test_a_step_that_fails_is_listed_and_another_is_tried(wire, mishap):
    arena = ScriptedArena(wire, wire.at(3), mishap)
    episode = goal_run(wire, arena).run()
    assert (episode.success, episode.replans) == (True, 1)
    assert [done.as_predicted for done in episode.steps][:2] == [False, True]
    assert not np.allclose(*arena.executed[:2])


def test_an_open_loop_does_not_claim_a_goal_that_it_missed(wire):
    episode = goal_run(wire, ScriptedArena(wire, wire.at(3), nothing_moves), open_loop=True).run()
    assert isinstance(episode.error, GoalNotReachedError)
    assert "bead0" in str(episode.error)


def test_replanning_ends_at_its_limit_and_names_the_skill(wire):
    arena = ScriptedArena(wire, wire.at(3), *[nothing_moves] * 9)
    episode = goal_run(wire, arena, max_replans=lambda: 1).run()
    assert "after 1 replans" in str(episode.error)
    assert "slide did not do what was predicted" in str(episode.error)


def test_nothing_follows_a_fault_of_the_robot(wire):
    arena = ScriptedArena(wire, wire.at(3, 3), RobotError("the driver has gone"))
    assert isinstance(goal_run(wire, arena).run().error, RobotError)
    assert len(arena.executed) == 1


def test_the_rest_of_a_plan_is_dropped_once_the_goal_holds(wire):
    arena = ScriptedArena(wire, wire.at(3, 3), lambda *_: wire.at(9, 9))
    assert (goal_run(wire, arena).run().success, len(arena.executed)) == (True, 1)


def test_the_confirmed_state_decides(wire):
    arena = ScriptedArena(wire, wire.at(3))
    arena.confirm = lambda task, state: wire.at(4.9)
    assert not goal_run(wire, arena, open_loop=True).run().success


def test_a_stored_plan_that_no_longer_fits_moves_nothing(wire):
    stored, arena = (
        wire.planner().plan(wire.at(4.5), wire.task).steps,
        ScriptedArena(wire, wire.at(0)),
    )
    assert isinstance(goal_run(wire, arena).run(stored).error, PreconditionError)
    assert arena.executed == []

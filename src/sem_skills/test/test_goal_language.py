"""One goal language: every test here runs on the house and on the tabletop."""

from pathlib import Path

import numpy as np
import pytest

from sem_core import Document, InputError, WorldFiles, load_planner, load_world
from sem_core.execution.loop import GoalRun
from sem_core.execution.strategy import LocalStrategy
from sem_core.registry import configured_world
from sem_core.search.settings import Settings
from sem_core.simulating import open_arena
from sem_core.task import holds
from sem_house.world import PLACES, load_house
from sem_tabletop import State, Tabletop

CASES = Path(__file__).parent / "cases"
PATIENT = Settings(timeout=600, max_expansions=20_000)


class InTheHouse:
    """Two things, A and B, each of which is at HOME, or HERE or THERE."""

    words = {"A": "object: soda0", "B": "object: bread0", "BOTH": "object: [soda0, bread0]"}
    words |= {"HOME": "at: desk", "HERE": "at: table", "THERE": "at: pantry"}

    def __init__(self):
        self.world = load_world("house")

    def at(self, a="HOME", b="HOME"):
        at = {"robot": "desk", "soda0": self.words[a][4:], "bread0": self.words[b][4:]}
        places = {p.name: (p.pose, True) for p in load_house().locations if p.name in PLACES}
        return self.world.seen(at, places)

    def begun(self, *places):
        self.world.start_state = self.at(*places)
        return self.world


class OnTheTable:
    words = {"A": "ids: [0]", "B": "ids: [1]", "BOTH": "color: red"}
    words |= {"HOME": "region: table", "HERE": "region: tray", "THERE": "region: bin"}
    world = Tabletop()

    def at(self, a="HOME", b="HOME"):
        places = {"HOME": [-0.1, 0.02], "HERE": [0.17, 0.025], "THERE": [-0.35, -0.12]}
        return State((0, 1), ("red", "red"), np.array([[0.38, *places[a]], [0.5, *places[b]]]))

    def begun(self, *places):
        return Tabletop(scene=self.at(*places))


@pytest.fixture(params=[InTheHouse, OnTheTable], ids=["house", "tabletop"])
def place(request):
    return request.param()


def task(place, text):
    for word in sorted(place.words, key=len, reverse=True):
        text = text.replace(f"${word}", place.words[word])
    return WorldFiles.of(place.world).parse_task(Document(text, "t.yaml"), "t")


def run(world, goal, strategy=None, **settings):
    planner = load_planner(world)
    planner.settings = PATIENT.changed(**settings)
    strategy = strategy or LocalStrategy(planner)
    return GoalRun(world, goal, open_arena(world, goal, 0), strategy).run()


@pytest.mark.parametrize(
    ("condition", "truths"),
    [
        ("{$BOTH, $HERE}", [False, False, True]),
        ("not: {$BOTH, $HERE}", [True, False, False]),
        ("not: [{$A, $HERE}, {$B, $HERE}]", [True, False, False]),
        ("not: {any: [{$A, $HERE}, {$B, $HERE}]}", [True, False, False]),
        ("not: {all: [{$BOTH, $HERE}]}", [True, True, False]),
        ("not: {not: {$BOTH, $HERE}}", [False, True, True]),
        ("any: [{$A, $HERE}, {$B, $HERE}]", [False, True, True]),
        ("any: [{all: [{$A, $HERE}, {$B, $HOME}]}, {$B, $THERE}]", [False, True, False]),
    ],
)
def test_a_condition_means_the_same_everywhere(place, condition, truths):
    """In the three states, none, one and both of the things are HERE."""
    goal = task(place, f"goal:\n- {condition}")
    assert [holds(goal, place.at(*["HERE"] * count)) for count in range(3)] == truths


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("goal:\n- {$A, not: {$HERE}}", "2: .*must stand alone"),
        ("goal:\n- any: []", "2: .*expected conditions"),
        ("goal:\n- {relation: [on, a, b]}", "2: .*no relations"),
        ("goal: [{$A, $HERE}]\nleave: [{$B, $HERE}]", "2: leave"),
        ("goal: [{$A, $HERE}]\nallways: []", "2: .*did you mean 'always'"),
        ("goal:\n- {object: nobody, x: 0.3}", "2: .*there is no object 'nobody'"),
    ],
)
def test_a_mistake_is_named_with_its_line(place, text, message):
    with pytest.raises(InputError, match=f"^t.yaml:{message}"):
        task(place, text).check(place.at())


@pytest.mark.parametrize(
    ("limit", "before", "after", "broken"),
    [
        ("always: [{not: {$B, $HERE}}]", [], ["HERE"], False),
        ("always: [{not: {$B, $HERE}}]", [], ["HOME", "HERE"], True),
        ("leave: [{$B}]", [], ["HERE"], False),
        ("leave: [{$B}]", [], ["HOME", "HERE"], True),
        ("in_order: true", [], ["THERE"], False),
        ("in_order: true", [], ["HOME", "THERE"], True),
        ("in_order: true", ["THERE"], ["HERE"], True),
        ("in_order: true", ["HOME", "THERE"], [], False),
    ],
)
def test_the_search_and_the_executor_agree_on_a_limit(place, limit, before, after, broken):
    goal = task(place, f"goal: [{{$A, $THERE}}, {{$B, $THERE}}]\n{limit}")
    before, after = place.at(*before), place.at(*after)
    assert goal.forbidden_steps(before.repeated(1), after.repeated(1)).tolist() == [broken]
    assert bool(goal.broken_limit(before, after)) == broken


@pytest.mark.parametrize(("first", "second"), ["AB", "BA"])
def test_a_plan_keeps_the_order(place, first, second):
    goal = task(place, f"goal: [{{${first}, $HERE}}, {{${second}, $HERE}}]\nin_order: true")
    episode, alone = (
        run(place.begun(), goal),
        task(place, f"goal: [{{${first}, $HERE}}, {{not: {{${second}, $HERE}}}}]"),
    )
    assert episode.error is None
    assert any(holds(alone, done.step.predicted) for done in episode.steps)


def test_a_step_that_breaks_a_limit_ends_the_goal(place):
    world, free = place.begun(), task(place, "goal: [{$BOTH, $HERE}]")
    careless = load_planner(world)
    careless.settings = PATIENT
    limited = task(place, "goal: [{$BOTH, $HERE}]\nleave: [{$BOTH}]")

    class Careless(LocalStrategy):
        def plan(self, state, _, attempt, experience):
            return super().plan(state, free, attempt, experience)

        def recheck(self, state, _, steps, experience):
            return super().recheck(state, free, steps, experience)

    episode = run(world, limited, Careless(careless))
    assert (episode.error.code, "was to be left alone" in str(episode.error)) == (21, True)
    assert not holds(free, episode.final)


def test_an_occupied_spot_is_cleared_and_the_bystander_is_named():
    world = configured_world(None, {"scene": CASES / "occupied.scene.yaml"})
    episode = run(world, WorldFiles.of(world).task(str(CASES / "occupied.task.yaml")))
    assert episode.error is None
    assert episode.final.positions[0] == pytest.approx([0.52, -0.15, 0.02], abs=0.01)
    assert [done.step.bystanders for done in episode.steps] == [("block 1",), ()]


@pytest.mark.long
def test_a_glass_that_is_to_be_left_is_neither_moved_nor_touched():
    world = configured_world(None, {"workcell": "kitchen", "scene": CASES / "glass.scene.yaml"})
    text = (CASES / "glass.task.yaml").read_text()
    free, careful = (
        WorldFiles.of(world).parse_task(Document(text + more, "t"), "t")
        for more in ("", "leave: [{label: glass}]")
    )
    for goal in (free, careful):
        episode = run(world, goal, max_expansions=400)
        shift = np.linalg.norm(episode.final.positions[1] - world.scene.positions[1])
        named = any("the glass (object 1)" in done.step.bystanders for done in episode.steps)
        assert (named, episode.details["unplanned_contact"]) == (shift > 0.002, "")
    assert not named

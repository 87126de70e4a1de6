"""Plans from a log of successes, judged by what the warehouse really does."""

import json
import random
from dataclasses import replace

import numpy as np
import pytest

import sem_core as sem
from sem_cli.main import main
from sem_core.errors import GoalNotReachedError
from sem_core.execution.loop import GoalRun
from sem_core.execution.strategy import LocalStrategy
from sem_core.learning.exploring import Explorer
from sem_core.models.examples import Transition
from sem_core.skill import argument_texts
from sem_warehouse import benchmark, site
from sem_warehouse.benchmark import Delivery
from sem_warehouse.site import Moment, Site

PATIENT = sem.Settings(timeout=600)
# a - b - c - d in a row, with a longer way from b to c through e, and a door before d.
PLACES = {"a": (0, 0), "b": (4, 0), "c": (10, 0), "d": (14, 0), "e": (7, 4)}
PAIRS = ["ab", "bc", "cd", "be", "ec"]
SMALL = Site(PLACES, frozenset(tuple(p[::i]) for p in PAIRS for i in (1, -1)), ("c", "d"), ("a",))


@pytest.fixture(scope="module")
def planner():
    planner = sem.load_planner(sem.load_world("warehouse"))
    planner.settings = PATIENT
    return planner


def goal(world, **file):
    return sem.WorldFiles.of(world).parse_task(sem.Document.of(file, "goal"), "goal")


def to(place, *totes):
    return [{"object": tote, "at": place} for tote in totes]


def at(place, battery=100, totes="bbb"):
    return Moment(place, battery, False, tuple((f"t{i}", p) for i, p in enumerate(totes)))


class Floor(sem.Arena):
    """The robot believes in the map `seen`, and drives on `true`."""

    def __init__(self, world, now, true=SMALL, seen=SMALL):
        self.world, self.now, self.true, self.seen, self.failures = world, now, true, seen, []

    def observe(self):
        return self.world.state(**self.seen.scene(self.now))

    def execute(self, skill, params, state):
        (loaded,) = sem.Catalog.of(self.world).load_skills([skill])
        self.now, cost, why = self.true.step(
            self.now, skill, *argument_texts(loaded, state, params)
        )
        if why:
            self.failures.append(why)
            raise sem.SkillError(why)
        return cost


def run(planner, floor, **file):
    task = goal(planner.world, **file)
    return GoalRun(planner.world, task, floor, LocalStrategy(planner)).run()


@pytest.mark.parametrize("corrupted", [0, 0.03])
def test_a_log_of_one_small_map_gives_valid_long_plans_on_large_ones(tmp_path, corrupted):
    models = benchmark.learned(tmp_path, 7, corrupted)
    planner = sem.load_planner(sem.load_world("warehouse"), models)
    planner.settings = PATIENT
    results = [benchmark.planned(planner, Delivery.drawn(seed)) for seed in range(6)]
    assert [(result.reached, result.failures) for result in results] == [(True, [])] * 6
    assert max(result.steps for result in results) > 25
    assert np.mean([result.over_optimum for result in results]) < 0.15


def test_wrong_lines_that_agree_with_themselves_open_no_wall(planner, tmp_path):
    lines = list(map(json.loads, benchmark.log_text(300, 2).splitlines()))
    for line in [line for line in lines if line["skill"] == "move"][::25]:
        line["start"]["relations"] = line["final"]["relations"] = []
    (log := tmp_path / "log.jsonl").write_text("\n".join(map(json.dumps, lines)))
    assert main(["learn", "--world", "warehouse", "--from", str(log), "--out", str(tmp_path)]) == 0
    (rule,) = sem.load_planner(planner.world, tmp_path).model.rules["move"].rules
    assert any(pattern[0] == "corridor" for pattern in rule.needs)


def test_a_door_that_the_log_never_opens_is_still_not_driven_through(planner, tmp_path):
    lines = (line for line in benchmark.log_text(300, 2).splitlines() if "open_door" not in line)
    (log := tmp_path / "log.jsonl").write_text("\n".join(lines))
    assert main(["learn", "--world", "warehouse", "--from", str(log), "--out", str(tmp_path)]) == 0
    own, state = (
        sem.load_planner(planner.world, tmp_path),
        planner.world.state(**SMALL.scene(at("c"))),
    )
    with pytest.raises(sem.NoPlanError, match="no door such that between"):
        own.plan(state, goal(own.world, goal=to("d", "robot")), settings=PATIENT)


def test_totes_that_cannot_matter_add_nothing_to_the_search(planner):
    def plan(count):
        state = planner.world.state(**SMALL.scene(at("a", totes="bd" + "abcde" * count)))
        found = planner.plan(state, goal(planner.world, goal=to("e", "t0", "t1")))
        return [step.call for step in found.steps], found.expansions

    assert plan(0) == plan(48)
    assert "open_door(door)" in plan(0)[0]


def test_a_blocked_corridor_is_banned_just_there_and_driven_around(planner):
    floor = Floor(planner.world, at("a"), true=SMALL.without("b", "c"))
    episode = run(planner, floor, goal=to("c", "t0"))
    assert (episode.error, set(floor.failures)) == (None, {"no way through"})
    assert [done.step.call for done in episode.steps][-3:] == ["move(e)", "move(c)", "unload(t0)"]


def test_a_load_that_fails_for_want_of_room_leads_to_a_second_trip(planner, monkeypatch):
    monkeypatch.setattr(site, "CAPACITY", 1)
    episode = run(planner, floor := Floor(planner.world, at("b")), goal=to("c", "t0", "t1", "t2"))
    assert (episode.error, floor.failures) == (None, ["there is no room"] * 3)


def test_with_no_way_round_the_answer_has_the_robots_own_reason(planner):
    floor = Floor(planner.world, at("b"), true=SMALL.without("a", "b"))
    message = str(run(planner, floor, goal=to("a", "t0")).error)
    assert (
        "impossible as far as the models know: it would take move(a), which has failed" in message
    )
    assert "(no way through)" in message


@pytest.mark.parametrize(
    ("now", "file", "cause"),
    [
        (at("c", 3), {"goal": to("a", "t0")}, r"robot.battery afterwards is at least"),
        (at("b"), {"goal": to("robot", "t0", "t1", "t2")}, r"at most 1 X such that X.at is robot"),
        (
            at("a"),
            {"goal": to("c", "t0"), "always": [{"not": {"object": "robot", "at": "b"}}]},
            r"move\(b\), which breaks a limit of the goal",
        ),
        (at("b"), {"goal": to("c", "t0"), "leave": [{"object": "t0"}]}, "t0 was to be left alone"),
    ],
)
def test_what_is_impossible_is_named_long_before_any_limit(planner, now, file, cause):
    with pytest.raises(sem.NoPlanError, match=f"impossible as far as.*{cause}") as caught:
        planner.plan(planner.world.state(**SMALL.scene(now)), goal(planner.world, **file))
    assert caught.value.expansions < 100


def test_running_out_is_not_called_impossible(planner):
    delivery, world = Delivery.drawn(3), planner.world
    state, task = world.state(**delivery.site.scene(delivery.start)), json.loads(delivery.goal)
    with pytest.raises(sem.NoPlanError, match="ended the search, and there may well be a plan"):
        planner.plan(state, goal(world, **task), settings=sem.Settings(max_expansions=1))


def test_order_and_a_battery_reserve_are_kept(planner):
    floor = Floor(planner.world, at("b", 25, "cb"))
    reserve = [{"object": "robot", "battery": [20, 100]}]
    episode = run(
        planner, floor, goal=[*to("e", "t0"), *to("e", "t1")], in_order=True, always=reserve
    )
    calls = [done.step.call for done in episode.steps]
    assert (episode.error, calls[-2:]) == (None, ["unload(t0)", "unload(t1)"])
    assert "charge()" in calls


def explored(world, floor, count, **limits):
    task = goal(world, goal=to("robot", "tote0"), **limits) if limits else None
    explorer, batteries = Explorer(world.skills(), task, [], np.random.default_rng(0)), []
    for _ in range(count):
        if not (chosen := explorer.choose(start := floor.observe())):
            break
        skill, params = chosen
        try:
            cost, failed = floor.execute(skill.name, params, start), False
        except sem.SkillError:
            cost, failed = 1.0, True
        end = floor.observe()
        ended = end.values, cost, "robot", None, failed
        explorer.note(Transition(skill.name, start, params, *ended, end_atoms=end.atoms))
        batteries.append(floor.now.battery)
    return batteries


def test_exploring_seldom_fails_and_keeps_to_its_limits(planner):
    known = Site.drawn(4, 12)
    start = known.moment(random.Random(4), 5)._replace(battery=100)
    floor = Floor(planner.world, start, known, known)
    batteries = explored(
        planner.world, floor, 120, always=[{"object": "robot", "battery": [15, 100]}]
    )
    assert min(batteries) >= 15
    assert 3 < len(floor.failures) < 30
    assert floor.now.totes != start.totes


def test_exploring_stops_when_the_robot_is_stuck(planner):
    flat = replace(SMALL, chargers=())
    floor = Floor(planner.world, at("a", 2), flat, flat)
    with pytest.raises(GoalNotReachedError, match="the robot is stuck"):
        explored(planner.world, floor, 300)
    assert len(floor.failures) < 12


def test_the_rules_are_explained_in_words_and_learning_says_what_to_record(tmp_path, capsys):
    assert main(["explain", "--world", "warehouse"]) == 0
    said = capsys.readouterr().out
    for words in ("corridor(robot.at, to)", "robot.at.charger is 1", "robot.battery becomes 100"):
        assert words in said
    (log := tmp_path / "log.jsonl").write_text(benchmark.log_text(60, 1))
    main(["learn", "--world", "warehouse", "--from", str(log), "--out", str(tmp_path / "run")])
    said = capsys.readouterr().out
    assert "move was never seen to fail" in said
    assert "`sem explore --world warehouse" in said


@pytest.mark.long
def test_a_delivery_goes_through_a_real_graph(planner):
    from sem_warehouse.graph import through_graph

    (result,) = through_graph(planner.world.models, range(1))
    assert (result.reached, result.failures) == (True, [])

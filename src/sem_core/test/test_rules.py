"""Rules for worlds that say the same things in other ways."""

import json
import random

import numpy as np
import pytest

import sem_core as sem
from sem_core.learning.config import Config
from sem_core.learning.loop import Learner
from sem_core.learning.ruling import rules_for, widened
from sem_core.models.examples import Transition
from sem_core.rules.atoms import AtomSet
from sem_core.skill import read_arguments
from sem_core.workers import open_workers

ROOMS = ["hall", "lab", "office", "store", "yard"]
WAYS = {("hall", "lab"), ("hall", "office"), ("office", "store"), ("lab", "yard")}
AT = sem.Feature("at", choices=ROOMS)


class Skill(sem.BaseSkill):
    def __init__(self, name, *parameters):
        self.name, self.own = name, parameters

    def parameter_space(self):
        return self.own


class Building(sem.World):
    """Its walls are not in the state, and the one gate stands before the yard."""

    name = family = "building"
    types = [
        sem.ObjectType("robot", [AT, sem.Feature("arm", 0, 1)], unique=True),
        sem.ObjectType("gate", [sem.Feature("open", 0, 1, "discrete")], unique=True),
    ]

    def skills(self):
        go = Skill("go", sem.Parameter("to", choices=ROOMS, feature="at"))
        return [go, Skill("swing"), Skill("reach", sem.Parameter("arm", feature="arm"))]

    def at(self, room, is_open=0, arm=0.0):
        robot = {"name": "robot", "type": "robot", "at": room, "arm": arm}
        return self.state([robot, {"name": "gate", "type": "gate", "open": is_open}])

    def truth(self, skill, state, given):
        robot, gate = state.objects()
        room, is_open, arm = robot["at"], int(gate["open"]), robot["arm"]
        if skill == "go" and {(room, *given), (*given, room)} & WAYS:
            return (is_open or "yard" not in (room, *given)) and self.at(*given, is_open, arm)
        if skill == "swing" and room == "lab":
            return self.at(room, 1 - is_open, arm)
        return skill == "reach" and room == "store" and self.at(room, is_open, *given)

    def successes(self, count, source="robot"):
        rng, found = random.Random(0), {skill.name: [] for skill in self.skills()}
        while sum(map(len, found.values())) < count:
            state = self.at(rng.choice(ROOMS), rng.randrange(2), rng.random())
            skill = rng.choice(self.skills())
            given = {"go": [rng.choice(ROOMS)], "swing": [], "reach": [rng.uniform(0.1, 0.6)]}[
                skill.name
            ]
            if end := self.truth(skill.name, state, given):
                params = read_arguments(skill, state, given)
                found[skill.name].append(
                    Transition(skill.name, state, params, end.values, 2.0, source)
                )
        return found


@pytest.fixture(scope="module")
def building():
    return Building()


def supports(world, rules, name, state, *given):
    (skill,) = sem.Catalog.of(world).load_skills([name])
    return bool(
        rules[name].applying(AtomSet(state), skill.parameters, read_arguments(skill, state, given))
    )


def test_successes_alone_open_no_wall_and_no_shut_gate(building):
    rules = rules_for(building.layout, building.skills(), building.successes(300))
    for state in (building.at(room, is_open, 0.5) for room in ROOMS for is_open in (0, 1)):
        for name, *given in [("swing",), ("reach", 0.3), *(("go", room) for room in ROOMS)]:
            assert supports(building, rules, name, state, *given) == bool(
                building.truth(name, state, given)
            )
    assert (len(rules["swing"].rules), rules["swing"].complete) == (2, True)
    # Its parameter is continuous, so a network predicts it, within what was seen.
    assert not rules["reach"].complete
    assert not supports(building, rules, "reach", building.at("store", 0, 0.5), 0.9)


def test_a_further_success_widens_rules_whose_transitions_are_gone(building):
    rules, go = (
        rules_for(building.layout, building.skills(), building.successes(300)),
        building.skills()[0],
    )
    start, end = building.at("hall", 0, 0.5), building.at("store", 0, 0.5)
    assert not supports(building, rules, "go", start, "store")
    new = Transition("go", start, np.array([3.0]), end.values, 2.0, "robot")
    rules["go"] = widened(rules["go"], go, [new])
    assert supports(building, rules, "go", start, "store")
    assert not supports(building, rules, "go", start, "yard")


@pytest.mark.long
def test_listed_and_sampled_steps_are_planned_together(building, tmp_path):
    lines = (
        {"skill": t.skill, "params": t.params.tolist(), "cost": t.cost}
        | {"start": t.start.objects(), "final": t.final.objects()}
        for own in building.successes(400).values()
        for t in own
    )
    (log := tmp_path / "log.jsonl").write_text("\n".join(map(json.dumps, lines)))
    schedule = [{"round": 0, "skills": ["go", "swing", "reach"]}]
    config = Config.model_validate({"schedule": schedule, "training": {"max_steps": 300}})
    with open_workers(1, None) as workers:
        Learner(config, tmp_path / "run", building, workers, logs=[log]).run()
    wanted = {"object": "robot", "at": "yard", "arm": [0.3, 0.5]}
    task = sem.WorldFiles.of(building).parse_task(sem.Document.of({"goal": [wanted]}, "t"), "t")
    planner, state = sem.load_planner(building, tmp_path / "run"), building.at("hall", 0, 0.05)
    for step in planner.plan(state, task, settings=sem.Settings(timeout=600)).steps:
        given = step.params.tolist() if step.skill == "reach" else step.arguments
        assert (state := building.truth(step.skill, state, given))
    assert task.satisfied(state.repeated(1))[0]


class Gates(sem.World):
    """A gate refers to the places on its two sides."""

    sides = [sem.Feature(side, constant=True, refers_to="place") for side in ("near", "far")]
    types = [
        sem.ObjectType("robot", [sem.Feature("at", refers_to="place")], unique=True),
        sem.ObjectType("place"),
        sem.ObjectType("gate", [*sides, sem.Feature("open", 0, 1, "discrete")]),
    ]

    def skills(self):
        return [
            Skill(n, sem.ObjectParameter(k, type=k)) for n, k in (("go", "place"), ("lift", "gate"))
        ]

    def at(self, here, near, far, is_open):
        gate = {"name": "gate", "type": "gate", "near": near, "far": far, "open": is_open}
        places = [{"name": name, "type": "place"} for name in "abcdef"]
        return self.state([{"name": "robot", "type": "robot", "at": here}, gate, *places])


def test_a_gate_that_refers_to_its_sides_is_lifted_from_one_and_not_passed_while_shut():
    world, rng, seen = Gates(), random.Random(0), {"go": [], "lift": []}
    for _ in range(300):
        (here, there), sides, is_open = (
            rng.sample("abcdef", 2),
            rng.sample("abcdef", 2),
            rng.randrange(2),
        )
        start = world.at(here, *sides, is_open)
        if here in sides and not is_open:
            name, k, end = "lift", 1, world.at(here, *sides, 1)
        else:
            name, k, end = "go", start.index(there), world.at(there, *sides, is_open)
        seen[name].append(Transition(name, start, np.array([k]), end.values, 1.0, "robot"))
    rules = rules_for(world.layout, world.skills(), seen)
    lifted = [supports(world, rules, "lift", world.at(here, "a", "b", 0), "gate") for here in "abc"]
    assert lifted == [True, True, False]
    passed = [
        supports(world, rules, "go", world.at("a", "a", "b", is_open), "b") for is_open in (0, 1)
    ]
    assert passed == [False, True]

"""PDDL in and out, from the command line."""

import json
import random
import re
from itertools import product
from pathlib import Path

import pytest

from sem_cli.main import main
from sem_core import PddlWorld
from sem_core.pddl.reading import read_problem
from sem_core.pddl.semantics import Situation

POST, ROUND = (Path(__file__).parent / "pddl" / name for name in ("post.pddl", "round.pddl"))
STACKS = """(define (domain stacks) (:requirements :typing) (:types box)
(:predicates (p1 ?a ?b - box) (p2 ?a - box) (p3 ?a - box) (p4 ?a - box) (p5))
(:action a1 :parameters (?a - box) :precondition (and (p2 ?a) (p3 ?a) (p5))
  :effect (and (p4 ?a) (not (p2 ?a)) (not (p3 ?a)) (not (p5))))
(:action a2 :parameters (?a - box) :precondition (and (p4 ?a))
  :effect (and (p2 ?a) (p3 ?a) (p5) (not (p4 ?a))))
(:action a3 :parameters (?a ?b - box) :precondition (and (p4 ?a) (p3 ?b))
  :effect (and (p1 ?a ?b) (p3 ?a) (p5) (not (p4 ?a)) (not (p3 ?b))))
(:action a4 :parameters (?a ?b - box) :precondition (and (p1 ?a ?b) (p3 ?a) (p5))
  :effect (and (p4 ?a) (p3 ?b) (not (p1 ?a ?b)) (not (p3 ?a)) (not (p5)))))"""


def tower(count):
    """A tower that is to be turned upside down."""
    boxes = [f"b{i}" for i in range(count)]
    pairs = list(zip(boxes, boxes[1:], strict=False))
    start, end = (" ".join(f"(p1 {' '.join(pair[::i])})" for pair in pairs) for i in (1, -1))
    objects, free = f"(:objects {' '.join(boxes)} - box)", f"(p3 b0) (p2 {boxes[-1]}) (p5)"
    parts = f"{objects} (:init {start} {free}) (:goal (and {end}))"
    return f"(define (problem t) (:domain stacks) {parts})"


def written(path, text):
    path.write_text(text)
    return path


def command(capsys, *words, status=0):
    assert main([*map(str, words), "--json"]) == status
    return json.loads(capsys.readouterr().out)


def begun(world, problem):
    read = read_problem(problem, world.pddl)
    return Situation(world.pddl, read.objects, read.values), read.goal


def walk(world, problem, count):
    """Lines of a log, of random steps that work."""
    (now, _), rng = begun(world, problem), random.Random(0)
    for _ in range(count):
        steps = [
            (a, own)
            for a in world.pddl.actions
            for own in product(now.objects, repeat=len(a.parameters))
        ]
        action, params = rng.choice([step for step in steps if not now.after(*step)[2]])
        states = world.state_of(now), world.state_of(now := now.after(action, params)[0])
        start, final = ({"objects": s.objects(), "relations": s.relations} for s in states)
        yield json.dumps(
            {"skill": action.name, "params": params, "cost": 1, "start": start, "final": final}
        )


@pytest.fixture
def stacks(tmp_path):
    world = PddlWorld(written(tmp_path / "true.pddl", STACKS))
    lines = walk(world, written(tmp_path / "small.pddl", tower(4)), 80)
    return world, written(tmp_path / "log.jsonl", "\n".join(lines))


def is_valid(world, problem, steps):
    (now, goal), actions = begun(world, problem), {a.name: a for a in world.pddl.actions}
    for step in steps:
        now, _, failure = now.after(actions[step["skill"]], step["arguments"])
        assert not failure
    return not now.unmet([goal], {})


def test_a_bare_signature_and_a_log_solve_a_larger_problem_and_export(stacks, tmp_path, capsys):
    (true, log), run = stacks, tmp_path / "run"
    empty = re.sub(r":precondition.*\n.*", ":precondition (and) :effect (and))", STACKS) + ")"
    bare, large = (
        written(tmp_path / "bare.pddl", empty),
        written(tmp_path / "large.pddl", tower(12)),
    )
    assert command(capsys, "learn", "--world", bare, "--from", log, "--out", run)["success"]
    words = "--problem", large, "--timeout", 600
    steps = command(capsys, "plan", "--world", bare, "--models", run, *words)["steps"]
    assert (len(steps), is_valid(true, large, steps)) == (24, True)
    exported = command(capsys, "explain", run, "--world", bare, "--pddl")["domain"]
    assert is_valid(PddlWorld(written(tmp_path / "out.pddl", exported)), large, steps)
    assert not is_valid(PddlWorld(tmp_path / "out.pddl"), large, steps[:-1])


def test_a_log_shows_where_the_domain_is_wrong_and_the_robot_is_believed(stacks, tmp_path, capsys):
    (true, log), run = stacks, tmp_path / "run"
    wrong = written(
        tmp_path / "wrong.pddl",
        STACKS.replace("(p1 ?a ?b) (p3 ?a) (p5) (not", "(p1 ?a ?b) (p5) (not"),
    )
    said = command(capsys, "learn", "--world", wrong, "--from", log, "--out", run, "--workers", 1)
    (line,) = said["open_questions"]
    assert re.search(r"wrong.pddl is wrong: a3 had other effects.*\(p3 b\d\) held", line)
    problem = written(tmp_path / "p.pddl", tower(5))
    plan = command(
        capsys, "plan", "--world", wrong, "--models", run, "--problem", problem, "--timeout", 600
    )
    assert is_valid(true, problem, plan["steps"])


@pytest.mark.long
def test_durative_actions_and_functions_are_learned_from_the_domain_and_run(capsys):
    episode = command(capsys, "run", "--world", POST, "--problem", ROUND, "--timeout", 600)
    assert [step["skill"] for step in episode["steps"]].count("fill-up") == 1
    assert (episode["success"], episode["cost"]) == (True, pytest.approx(33))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("(:action a2", "(:derived (p5) (and)) (:action a2", ":derived is not supported"),
        ("(p2 ?a - box)", "(p2 ?a - (either box box))", "`either` is not supported"),
        ("(:action a1", "(:functions (f ?a ?b ?c - box)) (:action a1", "f: functions that"),
        ("(and (p4 ?a))", "(and (p9 ?a))", "cannot read it as PDDL"),
        ("(:types box)", "(:types box", "cannot read it as PDDL"),
    ],
)
def test_what_is_not_supported_is_refused_by_name(tmp_path, capsys, old, new, message):
    domain = written(tmp_path / "d.pddl", STACKS.replace(old, new))
    assert message in command(capsys, "explain", "--world", domain, status=2)["error_msg"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_from_windows_in_capitals_are_the_same(tmp_path, encoding):
    for path in (POST, ROUND):
        (tmp_path / path.name).write_text(path.read_text().upper(), encoding, newline="\r\n")
    own, clean = (
        PddlWorld(f / POST.name).with_problem(f / ROUND.name) for f in (tmp_path, POST.parent)
    )
    assert (own.pddl.actions, own.start_state.objects()) == (
        clean.pddl.actions,
        clean.start_state.objects(),
    )

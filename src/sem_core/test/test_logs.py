"""Learning from logged executions, with no simulator."""

import json
import tracemalloc
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from sem_cli.main import main
from sem_core import InputError, check_world
from sem_core.learning.logs import LogReader
from sem_core.learning.store import Store
from sem_core.models.examples import Transition
from sem_core.models.versions import load_models

ROOMS = ["hall", "Küche", "study"]


def executions(lamps, count, seed=0):
    """What the robot would log."""
    rng = np.random.default_rng(seed)
    for _ in range(count):
        room, lit = ROOMS[rng.integers(3)], rng.integers(2, size=2).tolist()
        line = {"start": lamps.objects(room, lit), "cost": 1.0}
        if rng.random() < 0.4:
            line |= {"skill": "go", "params": [room := ROOMS[rng.integers(3)]]}
        else:
            k = int(rng.integers(3))
            line |= {"skill": "switch", "params": [line["start"][k]["name"]]}
            works = k > 0 and room == ROOMS[k]
            lit[k - 1] ^= works
            line["failure"] = "" if works else "no lamp within reach"
        yield line | {"final": lamps.objects(room, lit)}


def written(path, lines, **options):
    with open(path, "w", **{"encoding": "utf-8"} | options) as file:
        file.writelines(json.dumps(line, ensure_ascii=False) + "\n" for line in lines)
    return path


@pytest.fixture
def store(lamps, tmp_path):
    with closing(Store(tmp_path / "store.sqlite", lamps)) as store:
        store.add = lambda *paths: store.add_logs(map(LogReader(lamps).transitions, paths))
        yield store


@pytest.mark.parametrize("rules", [True, pytest.param(False, marks=pytest.mark.long)])
def test_a_world_is_learned_from_a_log_and_plans_from_a_scene(
    lamps, install, tmp_path, capsys, rules
):
    install(Path(__file__).with_name("lamps.py"), "[sem.worlds]\nlamps = lamps:Lamps")
    lines = list(executions(lamps, 300))
    goes = [line for line in lines if line["skill"] == "go"]
    settings = {"rounds": 3, "training": {"max_steps": 500, "rules": rules}}
    (config := tmp_path / "learn.yaml").write_text(json.dumps(settings))

    def sem(*words, status=0):
        assert main([*map(str, words), "--world", "lamps"]) == status
        return "".join(capsys.readouterr())

    def learn(log, status=0):
        given = "--out", tmp_path / "run", "--config", config, "--workers", 1
        return sem("learn", "--from", log, *given, status=status)

    report = learn(written(tmp_path / "a.jsonl", goes), status=int(not rules))
    assert "switch was set aside" in report
    if not rules:
        assert "switch has too little data to plan with" in report
        assert "switch is weak" in load_models(lamps, tmp_path / "run").manifest.unfit
    report = learn(log := written(tmp_path / "b.jsonl", lines))
    assert f"read 300 executions, of which {300 - len(goes)} are new" in report
    assert "too little" not in report
    report = learn(log)
    assert "of which 0 are new" in report
    assert "\n2 rounds done" in report

    (scene := tmp_path / "scene.json").write_text(json.dumps({"objects": lamps.objects()}))
    (task := tmp_path / "task.yaml").write_text("goal: [{object: lamp2, lit: 1}]")
    given = (
        "--models",
        tmp_path / "run",
        "--scene",
        scene,
        "--task",
        task,
        "--max-expansions",
        300,
        "--timeout",
        600,
    )
    steps = json.loads(sem("plan", *given, "--json"))["steps"]
    assert [(s["skill"], *s["arguments"]) for s in steps] == [("go", "study"), ("switch", "lamp2")]
    assert "has no `simulate`" in sem("run", *given, status=2)


def test_the_checker_wants_a_simulator_or_a_robot(lamps):
    assert check_world(lamps) == ["the world: it needs `simulate`, `robot` or both"]


def test_repeats_count_once_each_however_often_they_are_imported(lamps, store, tmp_path):
    lines = list(executions(lamps, 1)) * 3
    assert store.add(log := written(tmp_path / "a.jsonl", lines), log) == 3
    assert store.add(written(tmp_path / "b.jsonl", [*lines, *lines[:1]])) == 1
    other_end = lines[0] | {"final": lamps.objects(x=0.9)}
    assert store.add(written(tmp_path / "c.jsonl", [other_end])) == 1


@pytest.mark.parametrize(
    "options", [{"encoding": "utf-8-sig"}, {"encoding": "utf-16", "newline": "\r\n"}]
)
def test_a_log_is_the_same_however_it_was_saved(lamps, store, tmp_path, options):
    lines = list(executions(lamps, 9))
    assert store.add(written(tmp_path / "a.jsonl", lines)) == 9
    shuffled = [line | {"time": 1.5, "final": line["final"][::-1]} for line in lines]
    assert store.add(written(tmp_path / "b.jsonl", shuffled, **options)) == 0


def test_an_execution_in_which_an_object_vanished_is_skipped(lamps, tmp_path):
    (line,), reader = executions(lamps, 1), LogReader(lamps)
    lines = [line | {"final": line["final"][:2]}, line | {"final": lamps.objects(lit=[0, 0])}]
    assert len(list(reader.transitions(written(tmp_path / "a.jsonl", lines)))) == 1
    assert (reader.read, reader.skipped) == (2, 1)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"skill": "fly"}, "unknown skill 'fly'"),
        ({"skill": "switch", "params": ["lamp9"]}, "unknown object 'lamp9'"),
        ({"skill": "go", "params": []}, r"takes \(to\)"),
        ({"cost": float("nan")}, "finite"),
        ({"faliure": "x"}, "did you mean 'failure'"),
        ({"start": [{"name": "bot", "type": "robot"}]}, r"start\[0\]: bot lacks room"),
        ({"world": "house"}, "of the world house"),
    ],
)
def test_a_damaged_line_is_named_and_nothing_is_imported(lamps, store, tmp_path, change, message):
    lines = list(executions(lamps, 4))
    good = written(tmp_path / "good.jsonl", executions(lamps, 5, seed=1))
    with pytest.raises(InputError, match=f"bad.jsonl:4: .*{message}"):
        store.add(good, written(tmp_path / "bad.jsonl", [*lines[:3], lines[3] | change]))
    assert store.counts() == {}


@pytest.mark.parametrize(
    ("said", "meant"),
    [
        ({"success": False}, "failed"),
        ({"status": "ABORTED"}, "failed"),
        ({"result": {"error_code": 208}}, "failed"),
        ({"errorMsg": "stuck"}, "failed"),
        ({"failure": "None"}, "worked"),
        ({"failure": "ok"}, "worked"),
        ({"status": "STATUS_SUCCEEDED", "error_code": 0}, "worked"),
        ({"started": 1798612244.6, "finished": 1798612245.6}, "worked"),
        ({"status": "CANCELED"}, "interrupted"),
        ({"status": 4}, "may mean that the skill failed"),
        ({"grasp_success": False}, "may mean that the skill failed"),
        ({"success": True, "failure": "stuck"}, "true contradicts"),
    ],
)
def test_a_loggers_own_way_to_tell_a_failure_is_read_as_meant_or_refused(
    lamps, tmp_path, said, meant
):
    line = {"skill": "go", "params": ["study"], "cost": 1, "start": lamps.objects()}
    log = written(tmp_path / "a.jsonl", [line | {"final": lamps.objects()} | said])
    try:
        read = [t.failed for t in LogReader(lamps).transitions(log)]
        found = {(): "interrupted", (True,): "failed", (False,): "worked"}[tuple(read)]
    except InputError as error:
        found = str(error)
    assert found == meant or (" " in meant and meant in found)


@settings(
    max_examples=150,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(
    st.floats(0, 1),
    st.integers(0, 30),
    st.binary(max_size=3) | st.sampled_from([b"[]", b"null", b"{}", b'"', b"1e999"]),
)
def test_damage_anywhere_is_read_or_refused_whole(lamps, store, tmp_path, where, cut, junk):
    raw = written(path := tmp_path / "a.jsonl", executions(lamps, 3)).read_bytes()
    place, before = int(where * len(raw)), store.logged()
    path.write_bytes(raw[:place] + junk + raw[place + cut :])
    try:
        added = store.add(path)
    except InputError as error:
        added = 0 if str(error).startswith(f"{path}:") else None
    assert store.logged() == before + added


def test_a_log_is_read_in_memory_that_does_not_grow(lamps, store, tmp_path):
    peaks = []
    for count in (200, 1000):
        log = written(tmp_path / f"{count}.jsonl", executions(lamps, count, count))
        tracemalloc.start()
        store.add(log)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < peaks[0] + 100_000


def test_a_tabletop_log_lists_blocks(world, tmp_path):
    blocks = world.start(None, 0).objects()
    line = {"skill": "stack", "params": ["0", "1"], "start": blocks, "final": blocks, "cost": 1}
    (read,) = LogReader(world).transitions(written(tmp_path / "a.jsonl", [line]))
    assert (read.params.tolist(), read.start.objects()) == ([0, 1], blocks)


def test_what_the_robot_did_outranks_a_simulated_row_of_the_same_case(lamps, store, tmp_path):
    start, there = lamps.at(), lamps.at("study")
    simulated = [
        Transition("go", start, np.array([to]), there.values, 1.0, "seed") for to in (1.0, 2.0)
    ]
    store.commit("job/0", {}, simulated)
    stuck = {"skill": "go", "params": ["study"], "cost": 1, "failure": "the door is shut"}
    store.add(
        written(tmp_path / "a.jsonl", [stuck | dict.fromkeys(["start", "final"], start.objects())])
    )
    used = sorted((t.source, *t.params, t.failed) for t in store.split("go", 0.0)[0])
    assert (used, store.counts()) == ([("robot", 2, True), ("seed", 1, False)], {"go": 3})

"""Models and transitions on disk."""

import json
import multiprocessing
import resource
import shutil
import sqlite3
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from sem_core.errors import ModelError, StorageError
from sem_core.execution.record import Execution
from sem_core.learning.run_folder import (
    absorb_executions,
    open_run,
    read_executions,
    record_execution,
    writing,
)
from sem_core.learning.store import Store
from sem_core.models.examples import Transition
from sem_core.models.versions import Versions, load_models
from sem_tabletop import State, Workcell
from sem_tabletop.resources import PAPER_MODELS, SHIPPED
from sem_tabletop.world import Tabletop

CELL = Workcell.load()
WORLD = Tabletop(CELL)


def transition(x):
    start = State((4,), ("grün",), np.array([[x, 0.0, 0.02]]))
    return Transition(
        "push", start, np.array([0.0, 0.1]), start.values - [0, 0.1, 0, 0, 0, 0, 0], 0.9, "seed"
    )


def execution(x=0.4, **changes):
    t = transition(x)
    done = Execution(t.skill, t.params, t.start, t.start.with_values(t.end), t.cost, "robot")
    return replace(done, **changes)


def content(one):
    states = {k: s and s.objects() for k, s in (("start", one.start), ("final", one.final))}
    return vars(one) | states | {"params": one.params.tolist()}


@contextmanager
def disk_full_at(size):
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, usual[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)


def test_duplicates_are_left_out(tmp_path):
    with open_run(tmp_path, WORLD) as store:
        store.commit("job/1", {}, [transition(0.4), transition(0.5)])
        store.commit("job/2", {}, [transition(0.4)])
        assert store.counts() == {"push": 2}


def test_a_format_1_database_opens_whole(tmp_path):
    with closing(sqlite3.connect(tmp_path / "old.sqlite")) as old:
        old.executescript((Path(__file__).parent / "format_1.sql").read_text("utf-8"))
    with closing(Store(tmp_path / "old.sqlite", WORLD)) as store:
        ((read,), _), written = store.split("push", 0.0), transition(0.4)
    assert (read.start.blocks(), read.cost, read.source) == (written.start.blocks(), 0.9, "seed")
    np.testing.assert_array_equal(read.final.boxes, written.end)
    np.testing.assert_array_equal(read.params, written.params)


def test_a_second_writer_is_refused(tmp_path):
    with (
        open_run(tmp_path, WORLD),
        pytest.raises(StorageError, match="another process is learning"),
    ):
        open_run(tmp_path, WORLD).__enter__()


def test_a_newer_database_is_refused_and_left_alone(tmp_path):
    with closing(sqlite3.connect(tmp_path / "transitions.sqlite")) as newer:
        newer.execute("PRAGMA user_version = 3")
    before = (tmp_path / "transitions.sqlite").read_bytes()
    with pytest.raises(StorageError, match="format 3, newer"):
        open_run(tmp_path, WORLD).__enter__()
    assert (tmp_path / "transitions.sqlite").read_bytes() == before


def test_a_full_disk_loses_nothing(tmp_path):
    bundle, versions = load_models(WORLD), Versions(tmp_path)
    bundle.save(versions.path(1))
    with open_run(tmp_path, WORLD) as store:
        store.commit("job/1", {}, [transition(0.4)])
        with disk_full_at(60_000):
            with pytest.raises(StorageError, match="full"):
                store.commit("job/2", {}, [transition(x) for x in np.linspace(0, 1, 2000)])
            with pytest.raises(StorageError, match="cannot write"), writing(tmp_path):
                bundle.save(versions.path(2))
    with open_run(tmp_path, WORLD) as store:
        assert (store.counts(), store.record("job/2")) == ({"push": 1}, None)
    assert versions.numbers() == [1]
    assert versions.read(1).digest == bundle.digest


@pytest.mark.parametrize(
    ("name", "damage", "message"),
    [
        ("bin_tilt.safetensors", lambda _: None, "bin_tilt.safetensors is missing"),
        ("bin_tilt.safetensors", lambda data: data[:5000], "bin_tilt.safetensors is damaged"),
        ("bin_tilt.safetensors", lambda data: data[:-4] + b"\0\0\0\1", "checksum"),
        ("manifest.json", lambda data: data[:100], "manifest.json is damaged"),
        (
            "manifest.json",
            lambda data: json.dumps(json.loads(data) | {"format": 5}).encode(),
            "upgrade",
        ),
    ],
)
def test_damaged_models_are_named(tmp_path, name, damage, message):
    folder = shutil.copytree(SHIPPED, tmp_path / "models")
    content = damage((folder / name).read_bytes())
    (folder / name).write_bytes(content) if content else (folder / name).unlink()
    with pytest.raises(ModelError, match=message):
        load_models(WORLD, folder)


def test_models_of_one_workcell_know_it():
    slippery = CELL.model_copy(update={"bin": CELL.bin.model_copy(update={"friction": 0.1})})
    with pytest.raises(ModelError, match=r"another workcell \(bin.friction differ"):
        load_models(WORLD, PAPER_MODELS).manifest.check_fits(Tabletop(slippery))


@pytest.mark.parametrize(
    ("recorded", "for_a_robot", "used"),
    [(["twin"], False, ["twin"]), (["twin"], True, []), (["twin", "robot"], False, ["robot"])],
)
def test_the_twin_never_trains_a_robots_models(tmp_path, recorded, for_a_robot, used):
    for number, source in enumerate(recorded):
        record_execution(tmp_path, WORLD, execution(0.4 + number / 10, source=source))
    with open_run(tmp_path, WORLD) as store:
        absorb_executions(tmp_path, WORLD, store, for_a_robot)
        assert [one.source for one in store.split("push", 0.0)[0]] == used


OTHERS = State((5, 6), ("red", "blue"), np.array([[0.3, 0.0, 0.02], [0.5, 0.1, 0.02]]))


def test_every_execution_is_kept_whole(tmp_path):
    assert read_executions(tmp_path, WORLD) == []
    begun = execution(final=None, interrupted=True)
    rest = [
        execution(),
        execution(),
        execution(failure="the Tür is shut"),
        execution(final=None, interrupted=True),
        execution(final=OTHERS, source="twin"),
    ]
    ended = execution(id=begun.id)
    for one in (begun, *rest, ended):
        record_execution(tmp_path, WORLD, one)
    assert list(map(content, read_executions(tmp_path, WORLD))) == list(
        map(content, [ended, *rest])
    )


def record_many(folder):
    for _ in range(20):
        record_execution(folder, WORLD, execution())


def test_several_processes_record_in_one_new_folder(tmp_path):
    with multiprocessing.get_context("fork").Pool(4) as pool:
        pool.map(record_many, [tmp_path / "run"] * 4)
    assert len({one.id for one in read_executions(tmp_path / "run", WORLD)}) == 80


def test_an_execution_that_cannot_be_kept_is_an_error(tmp_path):
    record_execution(tmp_path, WORLD, kept := execution())
    with disk_full_at(1000), pytest.raises(StorageError, match="full"):
        record_execution(tmp_path, WORLD, execution())
    with pytest.raises(StorageError, match="cannot write"):
        record_execution(tmp_path / "executions.sqlite/run", WORLD, execution())
    assert [one.id for one in read_executions(tmp_path, WORLD)] == [kept.id]


def test_failures_and_repetitions_are_learned_from_once_each(tmp_path):
    evidence = [
        execution(),
        execution(),
        execution(failure="x"),
        execution(failure="x", final=None),
    ]
    unknown = [execution(interrupted=True), execution(final=None), execution(final=OTHERS)]
    for one in evidence + unknown:
        record_execution(tmp_path, WORLD, one)
    with open_run(tmp_path, WORLD) as store:
        for _ in range(2):
            absorb_executions(tmp_path, WORLD, store)
        assert sorted(t.failed for t in store.split("push", 0.0)[0]) == [False, False, True, True]

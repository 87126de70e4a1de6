"""A run folder that the first release wrote, without its earlier model versions."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from sem_core.execution.trials import EpisodeJob, Setup
from sem_core.learning.config import load_config
from sem_core.learning.loop import Learner
from sem_core.learning.store import Store
from sem_core.models.versions import Versions, load_models
from sem_core.search.settings import Settings
from sem_core.workers import InlineWorkers


@pytest.fixture
def run(tmp_path):
    return shutil.copytree(Path(__file__).parent / "run-format-1", tmp_path / "run")


@pytest.mark.parametrize("name", ["transitions.sqlite", "executions.sqlite"])
def test_its_databases_open_whole(run, world, name):
    with closing(sqlite3.connect(run / name)) as raw:
        counts = dict(raw.execute("SELECT skill, COUNT(*) FROM transitions GROUP BY skill"))
    with closing(Store(run / name, world)) as store:
        assert {skill: len(store.split(skill, 0.0)[0]) for skill in store.counts()} == counts
    assert counts


def test_its_models_solve_a_task(run, world):
    setup = Setup(world, load_models(world, run), settings=Settings(timeout=600))
    assert EpisodeJob(setup, world._load_task("B"), 7).run()[0].success


def test_it_learns_on(run, world):
    quick = load_config("quick", world)
    brief = {
        "training": quick.training.model_copy(update={"max_steps": 3, "fine_tune_rate": 1e-5}),
        "collection": quick.collection.model_copy(update={"states": 0}),
        "evaluation": quick.evaluation.model_copy(update={"episodes": 0}),
    }
    rounds = Learner(quick.model_copy(update=brief), run, world, InlineWorkers()).run(rounds=1)
    assert [record["round"] for record in rounds] == [0, 1, 2, 3, 4]
    assert Versions(run).served() == 5

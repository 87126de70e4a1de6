"""What the releases wrote, and what was written for them. Never edit the files in `released/`.

The tabletop's run folders there lack their earlier model versions.
"""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

import sem_core
from sem_core import Catalog
from sem_core.execution.trials import EpisodeJob, Setup
from sem_core.learning.config import Until, load_config
from sem_core.learning.logs import LogReader
from sem_core.learning.loop import Learner
from sem_core.learning.store import Store
from sem_core.models.bundle import Bundle
from sem_core.models.versions import Versions, load_models
from sem_core.registry import configured_world
from sem_core.search.settings import Settings
from sem_core.workers import InlineWorkers
from sem_tabletop import Tabletop, Workcell

RELEASED = Path(__file__).parent / "released"
PATIENT = Settings(timeout=600)


@pytest.fixture(params=["run-format-1", "run-format-2"])
def run(request, tmp_path):
    return shutil.copytree(RELEASED / request.param, tmp_path / "run")


def assert_opens_whole(database, world):
    with closing(sqlite3.connect(database)) as raw:
        counts = dict(raw.execute("SELECT skill, COUNT(*) FROM transitions GROUP BY skill"))
    with closing(Store(database, world)) as store:
        assert {skill: len(store.split(skill, 0.0)[0]) for skill in store.counts()} == counts
    assert counts


@pytest.mark.parametrize("name", ["transitions.sqlite", "executions.sqlite"])
def test_a_run_folders_databases_open_whole(run, world, name):
    assert_opens_whole(run / name, world)


def test_its_models_solve_a_task(run, world):
    setup = Setup(world, load_models(world, run), settings=PATIENT)
    assert EpisodeJob(setup, Catalog.of(world).load_task("B"), 7).run()[0].success


def test_it_learns_on(run, world):
    quick = load_config("quick", world)
    brief = {
        "until": Until(problems=1),
        "training": quick.training.model_copy(update={"max_steps": 3, "fine_tune_rate": 1e-5}),
        "collection": quick.collection.model_copy(update={"states": 0, "probes": 0}),
        "evaluation": quick.evaluation.model_copy(update={"episodes": 0}),
    }
    rounds = Learner(quick.model_copy(update=brief), run, world, InlineWorkers()).run(rounds=1)
    assert [record["round"] for record in rounds] == [0, 1, 2, 3, 4]
    assert Versions(run).served() == 5


@pytest.mark.parametrize("name", ["transitions.sqlite", "executions.sqlite"])
@pytest.mark.parametrize("place", ["house", "kitchen"])
def test_a_run_folder_of_format_3_opens_whole_and_is_served_without_a_verdict(
    place, name, tmp_path
):
    run = shutil.copytree(RELEASED / f"run-format-3-{place}", tmp_path / "run")
    world = sem_core.load_world("house") if place == "house" else Tabletop(Workcell.load(place))
    if place == "kitchen":
        # The folder's own was emptied to keep it small.
        shutil.copy(RELEASED / "transitions-format-3-kitchen.sqlite", run / "transitions.sqlite")
    assert_opens_whole(run / name, world)
    bundle = load_models(world, run)
    assert (bundle.manifest.verdict, bundle.manifest.unfit) == (None, "")
    assert Setup(world, bundle).planner().skills


@pytest.mark.parametrize("place", ["house", pytest.param("kitchen", marks=pytest.mark.long)])
def test_a_run_folder_of_format_3_plans_and_learns_on(place, tmp_path):
    run = shutil.copytree(RELEASED / f"run-format-3-{place}", tmp_path / "run")
    if place == "house":
        world, goal = sem_core.load_world("house"), {"object": "soda0", "at": "desk"}
    else:
        world, goal = (
            configured_world(None, {"layout": "groceries"}),
            {"label": "tea", "region": "crate"},
        )
        shutil.copy(RELEASED / "transitions-format-3-kitchen.sqlite", run / "transitions.sqlite")
    task = sem_core.WorldFiles.of(world).parse_task(
        sem_core.Document.of({"goal": [goal]}, "t"), "t"
    )

    def plans():
        setup = Setup(world, load_models(world, run), settings=PATIENT)
        return EpisodeJob(setup, task, 1).run()[0].success

    assert plans()
    config, before = load_config(None, world), Versions(run).numbers()
    brief = {
        "training": config.training.model_copy(update={"max_steps": 3, "fine_tune_rate": 1e-5})
    }
    learner = Learner(config.model_copy(update=brief), run, world, InlineWorkers(), simulate=False)
    learner.run(rounds=2)
    assert (Versions(run).served() > before[-1], plans()) == (True, True)


def test_the_first_bag_is_read_whole():
    reader = LogReader(sem_core.load_world("house"))
    assert (len(list(reader.transitions(RELEASED / "bag-house"))), reader.warnings) == (600, [])


def test_a_world_works_with_its_run_folder(install, tmp_path):
    install(RELEASED / "corridor.py", "[sem.worlds]\ncorridor = corridor:Corridor")
    run = shutil.copytree(RELEASED / "run-format-2-corridor", tmp_path / "run")
    corridor = sem_core.load_world("corridor")
    assert sem_core.check_world(corridor) == []
    assert_opens_whole(run / "transitions.sqlite", corridor)
    setup = Setup(corridor, load_models(corridor, run), settings=PATIENT)
    episode, _ = EpisodeJob(setup, corridor.tasks()[0], 0).run()
    assert episode.success
    assert "pull" in [done.step.skill for done in episode.steps]


def test_every_shipped_model_has_a_verdict_and_each_network_a_calibration(root):
    folders = [root / "examples", root / "src/sem_tabletop"]
    manifests = [Bundle.read(p.parent).manifest for f in folders for p in f.rglob("manifest.json")]
    assert len(manifests) == 8
    for manifest in manifests:
        assert manifest.verdict
        assert all(entry.calibration for entry in manifest.skills.values() if entry.has_network)

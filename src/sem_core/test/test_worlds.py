"""What every installed world must keep to, other people's included."""

from dataclasses import replace

import numpy as np
import pytest

from sem_core import GymWorld, InputError, check_world, load_world
from sem_core.authoring.gym import replay_succeeds
from sem_core.errors import ModelError, StorageError, WorldError
from sem_core.execution.trials import EpisodeJob, Setup
from sem_core.learning.run_folder import open_run
from sem_core.models.bundle import Bundle
from sem_core.models.versions import load_models
from sem_core.registry import world_names
from sem_core.search.settings import Settings

PATIENT = Settings(timeout=600, max_expansions=3000)


# The house and the warehouse have no named task, and are tested with their robots.
# Larger sizes of a world that `make test` has already.
LARGER = ("stick-button-2", "stick-button-5", "stick-button-10", "ogbench-cube-triple")
LARGER += (
    "stick-button-3",
    "ogbench-cube-quadruple",
    "obstruction-2",
    "obstruction-3",
    "obstruction-4",
)
WORLDS = [
    pytest.param(name, marks=[pytest.mark.long] * (name in LARGER))
    for name in world_names()
    if name not in ("house", "warehouse")
]


@pytest.fixture(scope="module", params=WORLDS)
def job(request):
    world = load_world(request.param)
    return EpisodeJob(Setup(world, load_models(world), settings=PATIENT), world.tasks()[0], 1)


def other_world():
    if "stick-button-1" not in world_names():
        pytest.skip("the example worlds are not installed")
    return load_world("stick-button-1")


def test_a_world_keeps_the_contract(job):
    assert check_world(job.setup.world) == []


def test_its_first_task_is_solved_and_replays(job):
    episode, _ = job.run()
    assert episode.error is None
    assert episode.steps
    if isinstance(world := job.setup.world, GymWorld):
        assert replay_succeeds(world, episode.summary()["replay"])


def test_scrambled_weights_do_not_solve_it(job):
    rng, bundle = np.random.default_rng(0), job.setup.bundle
    weights = {
        skill: {name: rng.permutation(w.ravel()).reshape(w.shape) for name, w in network.items()}
        for skill, network in bundle.weights.items()
    }
    limited = PATIENT.changed(max_expansions=100)
    scrambled = replace(job.setup, bundle=Bundle(bundle.manifest, weights), settings=limited)
    assert not replace(job, setup=scrambled).run()[0].success


def test_models_and_data_of_another_world_are_refused_by_name(world, tmp_path):
    other = other_world()
    with pytest.raises(ModelError, match="stick-button"):
        Setup(world, load_models(other)).planner()
    with open_run(tmp_path, other) as store:
        store.commit("kept", 1)
    with pytest.raises(StorageError, match="data of the world stick-button"):
        open_run(tmp_path, world).__enter__()
    with open_run(tmp_path, other) as store:
        assert store.record("kept") == 1


def test_a_simulator_that_raises_is_named_by_the_episode_and_the_checker(monkeypatch):
    world = other_world()
    job = EpisodeJob(Setup(world, load_models(world), settings=PATIENT), world.tasks()[0], 1)
    for skill in world.skills():
        monkeypatch.setattr(type(skill), "policy", lambda self, now, params: [][0])
    error = job.run()[0].error
    assert isinstance(error, WorldError)
    assert "raised IndexError" in str(error)
    assert "the skill drive_to raised IndexError" in check_world(world)[0]


def test_a_world_that_lacks_its_extra_says_which(tmp_path, monkeypatch):
    about = tmp_path / "sem_moon-1.dist-info"
    about.mkdir()
    (about / "METADATA").write_text("Name: sem-moon\nVersion: 1\n")
    (about / "entry_points.txt").write_text("[sem.worlds]\nmoon = lunar_world:Moon\n")
    (tmp_path / "lunar_world.py").write_text("import regolith")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(InputError, match="needs the module regolith.*install sem-moon"):
        load_world("moon")

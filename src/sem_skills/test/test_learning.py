"""The lifelong loop, at the smallest size that still learns."""

import shutil
from contextlib import closing
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from sem_core import PlanValidator, TrainingDistribution, load_planner
from sem_core.errors import TrainingError
from sem_core.execution.record import Execution
from sem_core.execution.trials import EpisodeJob, Setup
from sem_core.learning import collect
from sem_core.learning.config import Config
from sem_core.learning.loop import Learner
from sem_core.learning.run_folder import record_execution, share_seed_data
from sem_core.learning.store import Store
from sem_core.models.effect import Query
from sem_core.models.learned import LearnedModel
from sem_core.models.preconditions import WithLearnedPrecondition
from sem_core.models.versions import Versions, load_models
from sem_core.outcome import Trial
from sem_core.search.sampling import sample_valid
from sem_core.search.settings import Settings
from sem_core.workers import InlineWorkers, ProcessWorkers
from sem_tabletop import grid_scene, load_task, registry
from sem_tabletop.layouts import Recipe, scattered_scene
from sem_tabletop.sim.backends import shared_backend
from sem_tabletop.world import Tabletop

PAIR = {"red": 1, "green": 1}
WORLD = Tabletop(recipe=Recipe(blocks=PAIR))
TINY = {
    "rounds": 1,
    "until": {"problems": 1},
    "schedule": [{"round": 0, "skills": ["pick_place"], "tasks": ["A"]}],
    "scenes": {"blocks": [PAIR], "scattered": 0},
    "seeding": {"states": 24, "params": 3},
    "collection": {"states": 1, "paths": 2, "doubtful_paths": 1, "probes": 0},
}
TRAINING = {"epochs": 1000, "max_steps": 400, "batch": 32, "hidden": 32, "held_out": 0.3}


def learn(folder, workers=None, training=(), **changes):
    config = Config.model_validate(TINY | {"training": TRAINING | dict(training)} | changes)
    return Learner(config, folder, WORLD, workers or InlineWorkers()).run()


def solves(cell, folder):
    setup = Setup(
        WORLD, load_models(WORLD, folder), settings=Settings(timeout=600, max_expansions=500)
    )
    return EpisodeJob(setup, load_task("B", cell), 7, open_loop=True).run()[0].success


def stored(folder):
    with closing(Store(folder / "transitions.sqlite", WORLD)) as store:
        return store.split("pick_place", 0.0)[0]


@pytest.fixture(scope="module")
def first_round(cell, tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    with ProcessWorkers(2) as workers:
        return folder, learn(folder, workers)[0]


@pytest.fixture
def run(first_round, tmp_path):
    return shutil.copytree(first_round[0], tmp_path / "run")


def test_seed_data_is_enough_to_solve_an_unseen_task(cell, first_round):
    folder, record = first_round
    assert record["held_out"]["pick_place"]["median_moved_error_mm"] < 20
    assert solves(cell, folder)


@pytest.mark.long
@pytest.mark.parametrize(("architecture", "steps"), [("latent", 700), ("paper", 700)])
def test_the_other_architectures_learn_too(cell, first_round, tmp_path, architecture, steps):
    share_seed_data(first_round[0], tmp_path, WORLD)
    (record,) = learn(tmp_path, training={"architecture": architecture, "max_steps": steps})
    moves = [
        np.linalg.norm(t.end[:, :3] - t.start.positions, axis=1).max() for t in stored(tmp_path)
    ]
    assert record["held_out"]["pick_place"]["median_moved_error_mm"] < 1000 * np.median(moves) / 3
    # The paper's network needs far more data than this to plan with.
    assert architecture == "paper" or solves(cell, tmp_path)


@pytest.mark.parametrize("source", ["planner", "random"])
def test_a_later_round_adds_data_a_skill_and_a_plot(cell, run, source):
    schedule = [*TINY["schedule"], {"round": 1, "skills": ["tray_sweep"]}]
    *_, record = learn(
        run,
        training={"max_steps": 30, "fine_tune_rate": 1e-4, "held_out": 0.05},
        rounds=2,
        schedule=schedule,
        seeding={"states": 2, "params": 1},
        collection=TINY["collection"] | {"source": source, "random_length": 2},
        evaluation={"tasks": ["B"], "episodes": 1},
    )
    assert {transition.source for transition in stored(run)} == {"seed", source}
    assert (record["joined"], list(load_models(WORLD, run).manifest.skills)) == (
        ["tray_sweep"], ["pick_place", "tray_sweep"],
    )  # fmt: skip
    assert (run / "progress.png").read_bytes().startswith(b"\x89PNG")


def test_a_worse_version_is_kept_but_not_served(cell, run):
    *_, record = learn(run, training={"max_steps": 3, "fine_tune_rate": 0.1}, rounds=2)
    versions = Versions(run)
    assert (versions.numbers(), versions.served(), record["served"]) == ([1, 2], 1, False)
    assert "pick_place: " in record["objection"]
    versions.serve(2)
    assert load_models(WORLD, run).manifest.version == 2


@pytest.mark.long
def test_diverged_training_leaves_the_folder_usable(cell, run):
    with pytest.raises(TrainingError, match="pick_place diverged"):
        learn(run, training={"fine_tune_rate": 1e6}, rounds=2)
    assert Versions(run).numbers() == [1]
    assert learn(run, training={"max_steps": 2, "fine_tune_rate": 1e-5}, rounds=2)[1]["served"]


def test_executions_are_trained_on(cell, run):
    seen = stored(run)[0]
    params, final = seen.params + [0, 1e-3, 0, 0], seen.start.with_values(seen.end)
    record_execution(run, WORLD, Execution(seen.skill, params, seen.start, final, 1.0, "robot"))
    learn(run, training={"max_steps": 2}, rounds=2, collection={"states": 0, "probes": 0})
    assert [transition.source for transition in stored(run)].count("robot") == 1


@pytest.mark.long
def test_fine_tuning_on_a_few_dozen_executions_forgets_nothing(cell, tmp_path):
    rng, (skill,) = np.random.default_rng(0), registry.load_skills(["pick_place"], cell)
    start = grid_scene(cell, rng, PAIR)
    for params in sample_valid(skill, start.repeated(1), 26, rng, tries=8)[1]:
        outcome = WORLD.simulate(skill, start, params)
        seen = Execution(skill.name, params, start, outcome.state, outcome.cost, "robot")
        record_execution(tmp_path, WORLD, seen)
    idle = {"start_from": "shipped", "schedule": [], "scenes": {"messy": 1}}
    learn(tmp_path, training={"held_out": 0.05, "max_steps": 200, "hidden": 64}, **idle)

    messy = Recipe(layout="messy").scene(cell, rng).repeated(1)
    owners, params = sample_valid(skill, messy, 100, rng)
    before, after = (
        LearnedModel(WORLD, bundle).predict([Query(skill.name, messy.rows(owners), params)])[0]
        for bundle in (load_models(WORLD), Versions(tmp_path).read(2))
    )
    shifts = np.abs(after.values - before.values)[..., :3].max(axis=(1, 2))
    assert 0 < np.median(shifts) < 0.003
    assert np.median(np.abs(after.costs / before.costs - 1)) < 0.02


@pytest.mark.long
def test_a_learned_precondition_tells_a_loaded_tray_from_an_empty_one(cell, tmp_path, monkeypatch):
    trials = {"trials": {"tray_slide": 24}}
    scenes = {"blocks": [PAIR], "scattered": 1}
    with ProcessWorkers(2) as workers:
        learn(
            tmp_path,
            workers,
            start_from="shipped",
            schedule=[],
            scenes=scenes,
            preconditions=trials,
        )
    rng, (skill,) = np.random.default_rng(5), registry.load_skills(["tray_slide"], cell)
    like = grid_scene(cell, rng, PAIR)
    states = like.at(np.array([scattered_scene(cell, rng, like).positions for _ in range(100)]))
    params = skill.sample(states, rng)
    learned = (
        LearnedModel(WORLD, load_models(WORLD, tmp_path)).precondition(
            Query(skill.name, states, params)
        )
        > 0
    )
    assert (learned == skill.precondition(states, params)).mean() > 0.9

    # The classifier stands in for the written precondition in execution too.
    monkeypatch.setattr(type(skill), "precondition", lambda _, __, rows: np.zeros(len(rows), bool))
    loaded = like.at(np.array([[0.38, 0.17, 0.025], [0.5, 0.17, 0.025]]))
    world, models = replace(WORLD, scene=loaded), load_models(WORLD, tmp_path)
    setup = Setup(world, models, ["tray_slide"], learned_preconditions=True)
    episode, _ = EpisodeJob(setup, load_task("A", cell), 0, open_loop=True).run()
    assert (episode.error, [done.step.skill for done in episode.steps]) == (None, ["tray_slide"])
    assert [step.skill for step in setup.planner().plan(loaded, load_task("C", cell)).steps] == [
        "tray_slide"
    ]


@pytest.mark.parametrize(("y", "safe"), [(-0.33, True), (-0.258, False)])
def test_a_learned_precondition_does_not_let_the_hand_touch_the_bin(cell, y, safe):
    (skill,) = registry.load_skills(["pick_place"], cell)
    trial = Trial(skill, np.array([0, 0.45, y, -0.12]), WORLD.start(None, 0))
    outcome = WORLD.simulate(skill, trial.state, trial.params)
    assert ("would hit table_top" in outcome.failure) != safe
    assert TrainingDistribution.of(WORLD).succeeded(trial, outcome) == safe
    entries = {skill.name: SimpleNamespace(learned_precondition=True)}
    learned = WithLearnedPrecondition(
        skill, SimpleNamespace(manifest=SimpleNamespace(skills=entries))
    )
    refusal = PlanValidator.of(WORLD).refusal(learned, trial.state, trial.params)
    assert ("would hit" in refusal) != safe


def test_paths_with_a_new_skill_are_drawn_ten_times_as_often(cell):
    scene, rng = grid_scene(cell, np.random.default_rng(0)), np.random.default_rng(0)
    settings = Settings(engine="astar", max_expansions=1)
    tree = load_planner().search(scene, load_task("D", cell), 0, settings).expander.tree
    config = Config.model_validate(TINY | {"collection": {"paths": 1, "doubtful_paths": 0}})
    job = SimpleNamespace(config=config, new_skills=["tray_sweep"])
    is_new = np.array([tree.step(node).skill == "tray_sweep" for node in range(1, tree.size)])
    drawn = [collect.sample_open_nodes(tree, job, rng)[0] - 1 for _ in range(500)]
    expected = 10 * is_new.sum() / (10 * is_new.sum() + (~is_new).sum())
    assert is_new[drawn].mean() == pytest.approx(expected, abs=0.06)


@pytest.mark.long
def test_unstable_simulations_are_dropped_and_counted(cell, monkeypatch):
    backend = shared_backend("mujoco", cell, 1)
    sane = backend.run
    monkeypatch.setattr(
        backend, "run", lambda many: sane([replace(r, snapshot=r.snapshot * 1e12) for r in many])
    )
    result = collect.seed_skill(
        collect.Job("job", WORLD, Config.model_validate(TINY), ["pick_place"])
    )
    assert (result.transitions, result.unstable) == ([], 3)

"""Relations and references, in states, files, goals, the store and the networks."""

import importlib
import json
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
import yaml

from sem_core import Configuration, Document, InputError, Planner, Query, WorldFiles, check_world
from sem_core.learning.config import Config
from sem_core.learning.logs import LogReader
from sem_core.learning.loop import Learner
from sem_core.learning.store import Store
from sem_core.models.learned import LearnedModel
from sem_core.models.simulated import SimulatedModel
from sem_core.models.versions import load_models
from sem_core.search.settings import Settings
from sem_core.skill import read_arguments
from sem_core.workers import InlineWorkers

SCENE = """\
objects:
- {name: robot, type: robot, at: a}
- {name: a, type: place, x: 0, y: 0}
- {name: b, type: place, x: 3, y: 4}
- {name: box, type: crate, at: B}
relations:
- [corridor, a, b]
- [Corridor, b, a]
"""


@pytest.fixture
def maps(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parent)
    return importlib.import_module("maps").Maps


def scene(world, folder, text=SCENE):
    (path := folder / "s.yaml").write_text(text)
    return Configuration.of(world).apply({"scene": path}).start_state


def test_a_scene_is_read_as_it_is_printed(maps, tmp_path):
    state = scene(world := maps(), tmp_path)
    assert state.relations == [("corridor", "a", "b"), ("corridor", "b", "a")]
    assert (state.objects()[3]["at"], state["at"][[0, 3]].tolist()) == ("b", [1, 2])
    assert state.repeated(2).related("corridor", "a", np.array([2, 1])).tolist() == [True, False]
    again = scene(world, tmp_path, yaml.safe_dump(WorldFiles.of(world).scene_data(state)))
    assert (again.objects(), again.relations) == (state.objects(), state.relations)
    assert check_world(world) == []


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("at: a}", "at: box}", ":2: .*at takes a place, but box is a crate"),
        ("at: B}", "at: c}", ":5: .*unknown object 'c'"),
        ("[corridor, a, b]", "[coridor, a, b]", ":7: .*did you mean 'corridor'"),
        ("[corridor, a, b]", "[corridor, a]", ":7: .*corridor is about 2 objects"),
        ("[corridor, a, b]", "[corridor, a, box]", ":7: .*takes a place, but box is a crate"),
    ],
)
def test_a_wrong_link_is_refused_with_its_line(maps, tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        scene(maps(), tmp_path, SCENE.replace(old, new))


def test_a_parameter_takes_objects_of_its_type_alone(maps, tmp_path):
    state, move = scene(maps(), tmp_path), maps().skills()[0]
    assert set(move.sample(state.repeated(30), np.random.default_rng(0))[:, 0]) == {1, 2}
    for given in ("box", 3):
        with pytest.raises(InputError, match="place takes a place"):
            read_arguments(move, state, [given])


def test_a_log_of_whole_scenes_is_stored_whatever_the_order_of_its_objects(maps, tmp_path):
    world, start = maps(), yaml.safe_load(SCENE.replace("at: a}", "at: b}"))
    final = yaml.safe_load(SCENE.replace("at: a}", "at: b}").replace("at: B", "at: robot"))
    final = {"objects": final["objects"][::-1], "relations": [*final["relations"], ["laden"]]}
    line = {"skill": "load", "params": ["box"], "cost": 1, "start": start, "final": final}
    (log := tmp_path / "log.jsonl").write_text(json.dumps(line))
    with closing(Store(tmp_path / "store.sqlite", world)) as store:
        store.add_logs([LogReader(world).transitions(log)])
        (stored,) = store.split("load", 0.0)[0]
    assert [one.get("at") for one in stored.final.objects()] == ["b", None, None, "robot"]
    assert set(stored.final.relations) - set(stored.start.relations) == {("laden",)}


def test_a_goal_on_relations_is_planned_for(maps, tmp_path):
    state, world = scene(maps(), tmp_path), maps()
    text = "goal: [{relation: [marked, box, a]}, {not: {relation: laden}}]"
    task = WorldFiles.of(world).parse_task(Document(text, "t"), "t")
    plan = Planner(world, world.skills(), SimulatedModel(world), Settings(timeout=600)).plan(
        state, task
    )
    calls = ["move(b)", "load(box)", "move(a)", "unload(box)", "mark(box)"]
    assert [step.call for step in plan.steps] == calls
    assert task.describe_unmet(state) == "marked(box, a) does not hold"


def test_up_to_256_objects_are_taken(maps):
    assert len(maps([170]).start(None, 0).ids) == 256
    with pytest.raises(InputError, match="the planner takes 1 to 256"):
        maps([171]).start(None, 0)


def right_share(world, folder, seeds):
    """Over walks on which half of the steps work."""
    model, rng, right = (
        LearnedModel(world, load_models(world, folder)),
        np.random.default_rng(0),
        [],
    )
    for seed in seeds:
        state = world.start(None, seed)
        for _ in range(10):
            steps = [
                (s, np.array([k], float))
                for s in world.skills()
                for k in s.parameters[0].candidates(state)
            ]
            tried = [(*step, world.simulate(step[0], state, step[1])) for step in steps]
            works = rng.random() < 0.5
            pool = [one for one in tried if works != bool(one[2].failure)]
            skill, params, outcome = pool[rng.integers(len(pool))]
            (found,) = model.predict([Query(skill.name, state.repeated(1), params[None])])
            right.append(not state.as_in(found).changed(outcome.state).any())
            state = outcome.state
    return np.mean(right)


@pytest.mark.parametrize("rules", [True, pytest.param(False, marks=pytest.mark.long)])
def test_models_from_small_maps_predict_a_large_one_with_other_names(maps, tmp_path, rules):
    schedule = [{"round": 0, "skills": [skill.name for skill in maps().skills()]}]
    config = {
        "rounds": 1,
        "schedule": schedule,
        "seeding": {"states": 40 if rules else 300, "params": 4, "walk": 3},
    }
    config["training"] = {"max_steps": 1200, "rules": rules}
    Learner(Config.model_validate(config), tmp_path, maps(), InlineWorkers()).run()
    print(
        share := right_share(
            maps([30], "room"), tmp_path, range(61_000, 61_015 if rules else 61_100)
        )
    )
    assert share >= 0.99

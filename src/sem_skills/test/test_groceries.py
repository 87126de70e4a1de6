"""Everyday objects in the shipped kitchen, in physics."""

import json
from dataclasses import replace

import numpy as np
import pytest
import trimesh

from sem_core import Document, InputError, NoPlanError, PlanValidator, WorldFiles, check_world
from sem_core.errors import ModelError
from sem_core.execution.trials import EpisodeJob, Setup
from sem_core.models.bundle import Bundle
from sem_core.models.versions import load_models
from sem_core.search.settings import Settings
from sem_tabletop import Tabletop, Workcell, load_scene
from sem_tabletop.layouts import Recipe
from sem_tabletop.motion.arm import Arm
from sem_tabletop.motion.lines import joint_line
from sem_tabletop.resources import PAPER_MODELS
from sem_tabletop.scenes import scene_data

KITCHEN = Tabletop(Workcell.load("kitchen"))
PATIENT = Settings(timeout=600, max_expansions=5000)
CAN = "label: soup, shape: cylinder, size: [0.066, 0.066, 0.1], mass: 0.35"
BOWL = "label: bowl, shape: bowl, size: [0.17, 0.17, 0.06], position: [0.5, 0.18, 0.03]"


def job(world, task):
    files = WorldFiles.of(world)
    goal = files.parse_task(Document(task, "goal"), "goal") if ":" in task else files.task(task)
    return EpisodeJob(Setup(world, load_models(world), settings=PATIENT), goal, 0)


def skills_of(world, task):
    episode = job(world, task).run()[0]
    assert (episode.error, episode.details["unplanned_contact"]) == (None, "")
    return [done.step.skill for done in episode.steps], episode


@pytest.fixture
def scene(tmp_path):
    def write(*objects, cell=KITCHEN.cell):
        entries = ", ".join(f"{{id: {i}, {text}}}" for i, text in enumerate(objects))
        (tmp_path / "scene.yaml").write_text(f"objects: [{entries}]")
        return Tabletop(cell, scene=load_scene(tmp_path / "scene.yaml", cell))

    return write


def test_six_groceries_are_put_away_and_the_rest_is_left_standing():
    _, episode = skills_of(replace(KITCHEN, recipe=Recipe(layout="groceries")), "groceries")
    assert episode.details["tipped"] == []
    assert "soup to rack" in [done.step.description for done in episode.steps]
    bowl, water = episode.details["final"][-2:]
    assert (bowl["shape"], water["label"], water["tilt"]) == ("bowl", "water", 0)


@pytest.mark.parametrize(
    "seed", [51025, 51213], ids=["partly open on the way home", "beside a neighbour in the shelf"]
)
def test_the_fingers_touch_no_other_object(seed):
    world = replace(KITCHEN, recipe=Recipe(layout="groceries"))
    episode = replace(job(world, "groceries"), seed=seed).run()[0]
    assert (episode.error, episode.details["unplanned_contact"]) == (None, "")


@pytest.mark.parametrize(
    ("seed", "params"), [(5, [0, 0.206, 0.5, 0.17]), (25, [1, 0.301, 0.557, 0.215])]
)
def test_a_load_stays_level_while_the_wrist_changes_its_branch(seed, params):
    world = replace(KITCHEN, recipe=Recipe(layout="groceries"))
    start = world.start(WorldFiles.of(world).task("groceries"), seed)
    skill = next(one for one in world.skills() if one.name == "pick_place")
    assert PlanValidator.of(world).refusal(skill, start, np.array(params)) == ""
    end = world.simulate(skill, start, np.array(params)).state
    assert np.abs(end.positions[params[0]] - params[1:]).max() < 0.02
    assert end.tilts[params[0]] < 0.05


@pytest.mark.parametrize(
    ("limit", "contact"), [(None, ""), (100.0, "block1 and block4, in step 1")]
)
def test_a_detour_keeps_clear_and_a_hasty_one_is_seen_to_strike(root, monkeypatch, limit, contact):
    if limit:
        monkeypatch.setattr("sem_tabletop.motion.free_paths.DETOUR_ACCELERATION", limit)
    cell = Workcell.load(root / "examples/cells/pantry.yaml")
    world = Tabletop(cell, recipe=Recipe(layout="groceries"))
    arena = world.arena(WorldFiles.of(world).task("groceries"), 46024)
    arena.execute("pick_place", np.array([1, 0.492, -0.539, 0.18]), arena.observe())
    assert arena.details()["unplanned_contact"] == contact
    assert arena.details()["tipped"] == []


def test_a_move_in_joint_space_is_as_gentle_as_a_sampled_one():
    arm = Arm.of(KITCHEN.cell)
    line = joint_line(arm, arm.home, arm.home + [1.2, 0, 0, 0, 0, 0, 0], speed=2.0, detour=True)
    times, period = np.linspace(0, line.duration, 200, retstep=True)
    speeds = np.linalg.norm(np.diff(arm.pose(line.at(times)[0])[0], axis=0), axis=1) / period
    assert np.diff(speeds).max() / period == pytest.approx(1.0, abs=0.02)


@pytest.mark.parametrize(("gap", "allowed"), [(0.007, False), (0.013, True)])
def test_a_load_is_put_down_with_room_for_the_hands_error(scene, gap, allowed):
    sponge = "label: sponge, size: [0.055, 0.08, 0.033], position: [0.45, 0.0, 0.0165]"
    world = scene(f"{CAN}, position: [0.55, 0.2, 0.05]", sponge)
    skill = next(one for one in world.skills() if one.name == "pick_place")
    params = np.array([[0, 0.45, -0.04 - gap - 0.033, 0.05]])
    assert skill.precondition(world.scene.repeated(1), params)[0] == allowed


def test_the_bowl_is_found_to_be_cheaper_than_five_trips_but_not_with_scrambled_weights():
    world, rng = replace(KITCHEN, recipe=Recipe(layout="scraps")), np.random.default_rng(0)
    sound = job(world, "scraps")
    plan = sound.setup.planner().plan(world.start(sound.task, 0), sound.task)
    assert [step.skill for step in plan.steps] == ["stack"] * 5 + ["pour"]
    assert "pour" in skills_of(world, "scraps")[0]
    weights = {
        skill: {name: rng.permutation(w.ravel()).reshape(w.shape) for name, w in network.items()}
        for skill, network in sound.setup.bundle.weights.items()
    }
    bundle, brief = (
        Bundle(sound.setup.bundle.manifest, weights),
        PATIENT.changed(max_expansions=100),
    )
    scrambled = replace(sound, setup=replace(sound.setup, bundle=bundle, settings=brief))
    assert isinstance(scrambled.run()[0].error, NoPlanError)


@pytest.mark.parametrize(
    ("objects", "condition", "skill"),
    [
        ([f"{CAN}, position: [0.5, 0, 0.033], tilt: 1.571"], "upright: true", "stand_up"),
        ([f"{CAN}, position: [0.35, 0.52, 0.17]"], "region: counter", "retrieve"),
        (["color: red, size: 0.03, position: [0.5, -0.1, 0.015]", BOWL], "in: bowl", "stack"),
        (
            ["label: case, size: [0.1, 0.12, 0.07], position: [0.5, 0, 0.035]"],
            "at: [0.5, -0.13], within: 0.02",
            "separate",
        ),
    ],
    ids=["stood up", "out of the shelf", "into a bowl", "too wide to grasp"],
)
def test_each_kind_of_motion_reaches_its_goal(scene, objects, condition, skill):
    assert skill in skills_of(scene(*objects), f"goal: [{{ids: [0], {condition}}}]")[0]


def test_a_mesh_goes_into_the_shelf_and_survives_a_scene_file(scene, tmp_path):
    outline = [[0, 0], [0.028, 0], [0.03, 0.07], [0.012, 0.13], [0, 0.13]]
    trimesh.creation.revolve(outline).export(tmp_path / "sauce.obj")
    world = scene("label: sauce, mesh: sauce.obj, position: [0.5, 0.1, 0.065]")
    skills_of(world, "goal: [{label: sauce, region: rack, upright: true}]")
    (tmp_path / "again.json").write_text(json.dumps(scene_data(world.scene)))
    assert (
        load_scene(tmp_path / "again.json", world.cell).items[0].size == world.scene.items[0].size
    )


@pytest.mark.parametrize(
    ("sides", "message"),
    [(None, "is missing"), ([60, 60, 120], "scale: 0.001"), ([0.6, 0.6, 1.2], "go up to 0.255 m")],
)
def test_a_bad_mesh_is_named(scene, tmp_path, sides, message):
    if sides:
        trimesh.creation.box(sides).export(tmp_path / "thing.stl")
    with pytest.raises(InputError, match=message):
        scene("mesh: thing.stl, position: [0.5, 0, 0.06]")


def test_the_papers_cell_takes_a_can_but_not_with_the_models_for_blocks(scene):
    world = scene(f"{CAN}, position: [0.45, -0.05, 0.05]", cell=Workcell.load())
    sound = job(world, "goal: [{label: soup, region: bin}]")
    assert sound.run()[0].success
    for_blocks = replace(sound.setup, bundle=load_models(Tabletop(), PAPER_MODELS))
    assert isinstance(replace(sound, setup=for_blocks).run()[0].error, ModelError)


@pytest.mark.long
def test_the_kitchen_passes_the_checker():
    assert check_world(KITCHEN) == []

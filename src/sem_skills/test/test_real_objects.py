"""Meshes by their real shapes, kitting, packing, and care on the way, in physics."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import trimesh

from sem_core import Document, InputError, NoPlanError, WorldFiles
from sem_core.execution.trials import EpisodeJob, Setup
from sem_core.models.versions import load_models
from sem_core.search.settings import Settings
from sem_tabletop import Grasp, Tabletop, Workcell, load_scene, meshes
from sem_tabletop.layouts import Recipe
from sem_tabletop.manipulation import choices
from sem_tabletop.motion.arm import Arm
from sem_tabletop.motion.kinematics import HAND_DOWN
from sem_tabletop.motion.sweep import Sweep
from sem_tabletop.packing import pack
from sem_tabletop.random_shapes import random_mesh
from sem_tabletop.scenes import scene_data

CASES = Path(__file__).parent / "cases"
KITCHEN = Workcell.load("kitchen")
PATIENT = Settings(timeout=600, max_expansions=5000)
# The profile of a cup's wall, as (radius, height) in metres.
CUP = [[0, 0], [0.045, 0], [0.045, 0.08], [0.04, 0.08], [0.04, 0.006], [0, 0.006]]


def job(world, task, seed=0):
    files = WorldFiles.of(world)
    goal = files.parse_task(Document(task, "goal"), "goal") if ":" in task else files.task(task)
    return EpisodeJob(Setup(world, load_models(world), settings=PATIENT), goal, seed)


def solved(world, task, seed=0):
    episode, arena = job(world, task, seed).run()
    assert (episode.error, episode.details["unplanned_contact"]) == (None, "")
    return episode, arena


def case(name, cell):
    world = Tabletop(cell, scene=load_scene(CASES / f"{name}.scene.yaml", cell))
    return world, (CASES / f"{name}.task.yaml").read_text()


def mug():
    """It is 9 cm wide, so only its rim and its handle can be pinched. The handle is along x."""
    bars = [((0.035, 0.014, 0.008), (0.06, 0, z)) for z in (0.02, 0.068)]
    bars.append(((0.008, 0.014, 0.056), (0.075, 0, 0.044)))
    handle = [trimesh.creation.box(size).apply_translation(place) for size, place in bars]
    return trimesh.util.concatenate([trimesh.creation.revolve(CUP), *handle])


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("meshes")
    mug().export(folder / "mug.stl")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(folder / "cache"))
        yield folder


def world_of(folder, *objects):
    entries = ", ".join(f"{{id: {i}, {text}}}" for i, text in enumerate(objects))
    (folder / "scene.yaml").write_text(f"objects: [{entries}]")
    return Tabletop(KITCHEN, scene=load_scene(folder / "scene.yaml", KITCHEN))


def a_mug(folder, yaw=0.0, x=0.5):
    return world_of(folder, f"label: mug, mesh: mug.stl, position: [{x}, 0, 0.04], yaw: {yaw}")


def test_a_mug_is_hollow_and_is_decomposed_only_once(folder, monkeypatch):
    (item,) = a_mug(folder).scene.items
    volume = sum(part.volume for part in item.solid.meshes)
    assert volume < 0.5 * mug().convex_hull.volume
    monkeypatch.setattr(meshes, "_decomposed", None)
    assert a_mug(folder).scene.items == (item,)


def test_a_thin_shell_is_not_taken_for_its_hull(folder):
    shell = [[0, 0], [0.03, 0], [0.06, 0.04], [0.058, 0.04], [0.029, 0.002], [0, 0.002]]
    trimesh.creation.revolve(shell).export(folder / "shell.stl")
    assert len(meshes.read_parts(folder / "shell.stl")) > 6


def test_a_mug_survives_a_scene_file(folder):
    scene = a_mug(folder, 0.7).scene
    (folder / "again.json").write_text(json.dumps(scene_data(scene)))
    again = load_scene(folder / "again.json", KITCHEN)
    assert again.items[0].solid.centre_of_mass == pytest.approx(scene.solid(0).centre_of_mass)
    np.testing.assert_allclose(again.boxes, scene.boxes, atol=1e-3)


def test_a_mug_that_is_wider_than_the_hand_goes_into_the_crate(folder):
    episode, _ = solved(a_mug(folder), "goal: [{label: mug, region: crate, upright: true}]")
    (done,) = episode.steps
    assert done.step.skill == "reposition"
    assert done.step.params[5 + choices.WIDTH] < 0.02


def test_a_mug_whose_handle_is_out_of_reach_is_turned_and_taken_again_for_the_shelf(folder):
    episode, _ = solved(a_mug(folder, x=0.7), "goal: [{label: mug, region: rack, upright: true}]")
    first, *_, last = (done.step for done in episode.steps)
    assert first.params[5 + choices.LEAN] == 0
    assert last.params[5 + choices.LEAN] > 0


def test_a_thin_round_handle_is_not_shot_out_of_a_hard_grip(folder):
    upright = trimesh.transformations.rotation_matrix(np.pi / 2, [1, 0, 0])
    ring = trimesh.creation.torus(0.022, 0.005).apply_transform(upright)
    parts = [trimesh.creation.revolve(CUP), ring.apply_translation([0.06, 0, 0.045])]
    trimesh.util.concatenate(parts).export(folder / "cup.stl")
    cup = "label: cup, mesh: cup.stl, mass: 0.2, position: [0.55, 0, 0.04], yaw: 3.24"
    episode, _ = solved(world_of(folder, cup), "goal: [{label: cup, region: rack, upright: true}]")
    assert all(done.as_predicted for done in episode.steps)


@pytest.mark.parametrize("turn", [(0, 0, 0), (0, 0, 0.7), (0.3, -0.2, 1.9)])
def test_the_axes_of_a_file_do_not_matter(folder, turn):
    box = trimesh.creation.box([0.06, 0.16, 0.04])
    box.apply_transform(trimesh.transformations.euler_matrix(*turn)).export(folder / "box.obj")
    scene = world_of(folder, f"mesh: box.obj, position: [0.5, 0, {box.extents[2] / 2}]").scene
    np.testing.assert_allclose(scene.boxes[0, [2, 4, 5, 6]], [0.02, 0.06, 0.16, 0.04], atol=0.0015)
    offered = choices.offered(scene.repeated(1), np.array([0]), np.array([0]))[0]
    assert offered[0, choices.WIDTH] == pytest.approx(0.06, abs=0.001)


def test_a_mug_that_hangs_from_its_rim_keeps_more_room_over_a_neighbour(folder):
    box = "label: box, size: [0.05, 0.05, 0.1], position: [0.5, 0.2, 0.05]"
    scene = world_of(folder, "label: mug, mesh: mug.stl, position: [0.5, 0, 0.04]", box).scene
    rim = scene.positions[0] + [0, 0.042, 0.03]
    places = rim + np.array([[0, 0, 0], [0, 0.2, 0.125], [0, 0.2, 0.16]])
    taken, low, high = Arm.of(KITCHEN).inverse(places, np.tile(HAND_DOWN, (3, 1, 1)))[0]
    sweep = Sweep(KITCHEN, scene, 0.02)
    sweep.apply(Grasp(0.005, 30), taken)
    assert "block1 would hit block0" in sweep.first_hit(low[None], [taken])
    assert not sweep.first_hit(high[None], [taken])


def test_generated_shapes_rest_where_they_are_put():
    rng = np.random.default_rng(0)
    for item, rotation in (random_mesh(rng) for _ in range(12)):
        corners = item.solid.corners @ rotation.T
        feet = corners[corners[:, 2] < corners[:, 2].min() + 1e-4, :2]
        centre = (rotation @ item.solid.centre_of_mass)[:2]
        assert len(feet) >= 3
        assert ((feet.min(axis=0) < centre) & (centre < feet.max(axis=0))).all()


def test_what_cannot_be_held_is_refused_before_any_search(folder):
    trimesh.creation.cylinder(0.05, 0.14).export(folder / "drum.obj")
    world = world_of(folder, "label: drum, mesh: drum.obj, position: [0.5, 0, 0.07]")
    error = job(world, "goal: [{label: drum, region: crate}]").run()[0].error
    assert isinstance(error, NoPlanError)
    assert "the drum (object 0) is too wide for the hand" in str(error)
    assert error.expansions == 0


def test_a_bottle_that_has_fallen_over_is_stood_up(folder):
    outline = [[0, 0], [0.03, 0], [0.03, 0.13], [0.012, 0.17], [0.012, 0.2], [0, 0.2]]
    trimesh.creation.revolve(outline).export(folder / "bottle.obj")
    bottle = "label: oil, mesh: bottle.obj, position: [0.5, 0, 0.03], tilt: 1.571, yaw: 1"
    solved(world_of(folder, bottle), "goal: [{label: oil, upright: true}]")


def test_a_bottle_of_more_than_a_kilogram_is_carried(folder):
    bottle = "label: bleach, size: [0.06, 0.1, 0.25], mass: 1.2, position: [0.5, 0, 0.125]"
    solved(world_of(folder, bottle), "goal: [{label: bleach, region: crate, upright: true}]")


def test_eight_parts_are_kitted_in_order_and_to_their_yaws():
    episode, _ = solved(Tabletop(recipe=Recipe(layout="kit")), "kit")
    assert [int(done.step.params[0]) for done in episode.steps] == list(range(8))
    yaws = [part["yaw"] for part in episode.details["final"][::2]]
    assert np.abs(np.sin(yaws)).max() < np.radians(3)


@pytest.mark.long
def test_slots_that_are_asked_for_one_after_another_take_a_step_each():
    world, task = case("kit", Workcell.load())
    assert len(solved(world, task)[0].steps) == 8
    for condition in Document(task, "goal").data["goal"]:
        episode, arena = solved(world, json.dumps({"goal": [condition]}))
        assert len(episode.steps) == 1
        world = replace(world, scene=arena.truth)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("at: [0.5, 0.1], within: 0.001", "cannot place to 0.001 m; its finest tolerance is 0.002"),
        ("region: crate, yaw: 0", "this goes with `at`"),
    ],
)
def test_a_goal_that_the_arm_cannot_meet_says_why(words, message):
    with pytest.raises(InputError, match=message):
        job(Tabletop(KITCHEN), f"goal: [{{ids: [0], {words}}}]")


def test_cartons_are_packed_side_by_side():
    episode, _ = solved(*case("cartons", KITCHEN))
    assert len(episode.steps) == 6


def test_what_is_low_must_go_in_before_a_tall_neighbour(folder):
    sizes = [(0.06, 0.13, height) for height in (0.2, 0.11, 0.2, 0.11, 0.11)]
    objects = (
        f"label: carton, size: {list(size)}, position: [0.5, {0.14 * k - 0.28}, {size[2] / 2}]"
        for k, size in enumerate(sizes)
    )
    scene = world_of(folder, *objects).scene
    assert pack(KITCHEN, scene.only(0), "crate", [0]) is None
    slots, order = pack(KITCHEN, scene, "crate", range(5))
    assert len(slots) == 5
    assert order
    assert all(sizes[first][2] < sizes[second][2] for first, second in order)


@pytest.mark.parametrize(("always", "level"), [("", False), ("{label: soup, max_tilt: 0.1}", True)])
def test_max_tilt_holds_during_the_whole_motion(always, level):
    world = Tabletop(KITCHEN, Recipe(layout="groceries"))
    task = f"{{goal: [{{label: soup, region: rack}}], always: [{always}]}}"
    _, x, y, _ = np.transpose([f[20:24] for f in solved(world, task, 5)[1].frames])
    assert (np.arccos(1 - 2 * (x * x + y * y)).max() < 0.1) == level

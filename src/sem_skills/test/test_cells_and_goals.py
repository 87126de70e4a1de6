"""Cells with odd fixtures, and goals beyond regions."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from sem_core import Catalog, Document, InputError, PlanValidator, WorldFiles
from sem_core.execution.trials import EpisodeJob, Setup
from sem_core.models.versions import load_models
from sem_core.registry import configured_world
from sem_core.search.sampling import sample_valid
from sem_core.search.settings import Settings
from sem_tabletop import State, Tabletop, Workcell, load_scene
from sem_tabletop.meshes import read_parts
from sem_tabletop.motion.arm import Arm
from sem_tabletop.motion.sweep import Sweep
from sem_tabletop.reach import out_of_reach

CASES = Path(__file__).parent / "cases"


def world_of(cell="", scene=""):
    given = {"workcell": cell and f"{cell}.cell", "scene": scene and f"{scene}.scene"}
    return configured_world(None, {k: str(CASES / f"{v}.yaml") for k, v in given.items() if v})


def run(world, task="B"):
    files = WorldFiles.of(world)
    goal = files.parse_task(Document(task, "goal"), "goal") if ":" in task else files.task(task)
    setup = Setup(world, load_models(world), settings=Settings(timeout=600, max_expansions=5000))
    return EpisodeJob(setup, goal, 0).run()[0]


@pytest.mark.parametrize(
    ("cell", "scene", "task"),
    [
        ("boom", "one", "B"),
        ("board", "one", "B"),
        ("", "too_near", "B"),
        ("spot10", "one", str(CASES / "spot.task.yaml")),
        ("", "one", "goal: [{ids: [0], at: [0.47, -0.03], within: 0.005}]"),
        ("", "one", "goal: [{not: {color: red, region: table}}]"),
        ("", "one", "goal: [{any: [{ids: [0], region: tray}, {ids: [0], region: far_bin}]}]"),
    ],
    ids=["gantry", "board", "near the base", "small region", "at", "not", "any"],
)
def test_one_block_gets_there(cell, scene, task):
    episode = run(world_of(cell, scene), task)
    assert (episode.error, episode.details["obstacle_contact"]) == (None, "")
    assert episode.steps


def test_what_a_goal_does_not_name_stays_unless_it_may_go_anywhere():
    world, goal = world_of(scene="bystanders"), (CASES / "red_only.task.yaml").read_text()
    careful, free = run(world, goal), run(world, f"{goal}others: anywhere")
    assert careful.success
    assert free.success
    assert (careful.final.positions[1:, 2] > 0).all()
    assert (free.final.positions[:, 2] < 0).all()


def test_a_colour_may_be_what_a_block_goes_on():
    scene = State((0, 1), ("red", "green"), np.array([[0.35, -0.1, 0.02], [0.5, -0.1, 0.02]]))
    episode = run(Tabletop(scene=scene), "goal: [{color: red, on: green}]")
    assert episode.success
    assert episode.details["goal"] == "red blocks on green"
    assert [done.step.description for done in episode.steps] == ["red block 0 onto green block 1"]


def test_a_goal_may_say_that_nothing_to_do_is_a_success():
    world = Tabletop(scene=State((0,), ("green",), np.array([[0.35, -0.1, 0.02]])))
    assert "optional: true" in str(run(world).error)
    episode = run(world, "goal: [{color: red, region: bin, optional: true}]")
    assert episode.success
    assert not episode.steps


def test_a_cell_in_centimetres_is_told_so(tmp_path):
    text = "{home: [40, 0, 25], fixtures: {t: {kind: table, x: [20, 70], y: [-30, 30], z: 0}}}"
    (tmp_path / "cell.yaml").write_text(text)
    with pytest.raises(InputError, match=r"centimetres; write metres \(0.04 or 0.4\)"):
        Workcell.load(tmp_path / "cell.yaml")


def test_a_table_under_another_is_named():
    assert "lower is covered" in " ".join(out_of_reach(world_of("two_shelves").cell))


@pytest.mark.parametrize(
    ("cell", "region"),
    [("behind", "rear"), ("turned", "scrap"), ("tool", "scrap"), ("small_tables", "table2")],
)
def test_a_block_is_carried_in_physics(cell, region):
    world, rng = world_of(cell), np.random.default_rng(0)
    start = State((0,), ("red",), np.array([[0.5, 0.0, world.cell.table.z + 0.02]]))
    (skill,), there = Catalog.of(world).load_skills(["pick_place"]), world.cell.regions[region]
    draws = sample_valid(skill, start.repeated(1), 40, rng, 8)[1]
    params = draws[there.contains(draws[:, 1:])][0]
    assert PlanValidator.of(world).refusal(skill, start, params) == ""
    arena = replace(world, scene=start).arena(None, 0)
    arena.execute("pick_place", params, start)
    np.testing.assert_allclose(arena.truth.positions[0], params[1:], atol=0.006)
    assert world.training_state(rng).ids


def test_an_obstacle_that_is_near_the_arm_at_home_may_be_left_but_not_approached():
    cell = Tabletop().cell
    state, home = load_scene(CASES / "pole_on_table.scene.yaml", cell), Arm.of(cell).home
    away, towards = (
        home + np.outer(np.linspace(0, turn, 20), np.eye(7)[0]) for turn in (-0.3, 0.01)
    )
    assert Sweep(cell, state, 0.08, start=home).first_hit(away) == ""
    assert "would hit obstacle0" in Sweep(cell, state, 0.08, start=home).first_hit(towards)
    # From anywhere else, nothing shows that home is free.
    assert "would hit obstacle0" in Sweep(cell, state, 0.08, start=away[-1]).first_hit(away[::-1])
    inside = state.among(state.obstacles + [0, -0.04, 0, 0, 0, 0, 0])
    assert "would hit obstacle0" in Sweep(cell, inside, 0.08, start=home).first_hit(away)


@pytest.mark.parametrize("file", ["yup.glb", "tabs.obj", "bom.obj", "trail.stl"])
def test_a_mesh_as_its_format_allows_is_read_upright(file):
    assert np.ptp(np.vstack(read_parts(CASES / file)), axis=0) == pytest.approx(
        [0.06, 0.06, 0.11], abs=1e-3
    )


def test_an_escaped_emoji_is_read(cell):
    assert load_scene(CASES / "emoji.scene.json", cell).labels == ("tea \N{TEACUP WITHOUT HANDLE}",)

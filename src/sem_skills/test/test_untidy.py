"""Tables as people leave them, and cells of their own."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from sem_core import Catalog, InputError, NoPlanError, PlanValidator, WorldFiles, load_planner
from sem_core.execution.trials import EpisodeJob, Setup, adapting
from sem_core.models.versions import load_models
from sem_core.search.expansion import Edges
from sem_core.search.refinement import shorten
from sem_core.search.sampling import sample_valid
from sem_core.search.settings import Settings
from sem_tabletop import State, Workcell, carry, load_scene, load_task
from sem_tabletop.goals import RegionTask
from sem_tabletop.layouts import Recipe
from sem_tabletop.reach import out_of_reach
from sem_tabletop.world import Tabletop

CELLS = Path(__file__).parents[3] / "examples/cells"
RED, GREEN = [0.35, -0.05, 0.02], [0.53, -0.05, 0.02]
BOTTLE = np.array([0.40, -0.15, 0.11, 0, 0.08, 0.08, 0.22])


def job(world, task="B", seed=1):
    setup = Setup(world, load_models(world), settings=Settings(timeout=600, max_expansions=20_000))
    goal = RegionTask.of(world.cell, task) if task[0] != task else None
    return EpisodeJob(setup, goal or Catalog.of(world).load_task(task), seed)


def solved(world, task="B"):
    episode, _ = job(world, task).run()
    assert episode.error is None
    assert episode.details["obstacle_contact"] == ""
    return [done.step.skill for done in episode.steps]


def two(red=RED, green=GREEN, **shape):
    return State((0, 1), ("red", "green"), np.array([red, green]), **shape)


@pytest.mark.parametrize(
    ("scene", "needed"),
    [
        (two(yaws=np.radians([40, 0])), "pick_place"),
        (two(green=[0.44, 0.17, 0.025]), "retrieve"),
        (two(red=[0.63, -0.05, 0.02], green=RED), "pick_place"),
        (two(red=[0.4, 0.02, 0.02]).among(BOTTLE), "pick_place"),
        (
            two(red=[0.4, -0.05, 0.015], sizes=np.array([[0.06, 0.03, 0.03], [0.04] * 3])),
            "pick_place",
        ),
    ],
    ids=["turned", "on the tray", "outside work_x", "behind a bottle", "oblong"],
)
def test_task_b_is_solved_whatever_the_blocks_pose(scene, needed):
    assert needed in solved(Tabletop(scene=scene))


@pytest.mark.parametrize("layout", ["messy", "huddle"])
def test_generated_tables_are_solved(layout):
    assert solved(Tabletop(recipe=Recipe(layout=layout)), "D")


def test_a_tower_is_rebuilt_from_another():
    tower = [{"ids": [k], "on": k + 1} for k in range(3)]
    assert solved(Tabletop(recipe=Recipe(layout="tower", blocks={"red": 4})), tower)


def test_next_to_mixes_with_regions():
    assert solved(
        Tabletop(scene=two()), [{"ids": [0], "next_to": 1}, {"ids": [1], "region": "table"}]
    )


@pytest.mark.parametrize(
    ("goal", "message"),
    [
        ([{"ids": [0], "on": 1}, {"ids": [1], "on": 0}], "are to be on each other"),
        ([{"ids": [0], "on": 0}], "on itself"),
        ([{"ids": [0], "on": 1, "next_to": 1}], "in its tower too"),
        (
            [{"ids": [0], "on": 1, "region": "bin"}, {"ids": [1], "region": "tray"}],
            "is sent to bin",
        ),
        ([{"ids": [0], "on": 7}], "no block has id 7"),
    ],
)
def test_a_contradiction_is_refused_by_name(cell, goal, message):
    with pytest.raises(InputError, match=message):
        RegionTask.of(cell, goal).check(two())


def test_an_angle_in_degrees_gets_a_message(cell, tmp_path):
    (tmp_path / "s.yaml").write_text(f"blocks: [{{id: 0, color: red, position: {RED}, yaw: 45}}]")
    with pytest.raises(InputError, match=r"looks like degrees; write radians \(0.785\)"):
        load_scene(tmp_path / "s.yaml", cell)


def test_a_longer_table_and_a_new_obstacle_need_no_retraining(cell):
    data = cell.model_dump()
    data["fixtures"]["table"]["x"] = (0.16, 1.2)
    data["fixtures"]["post"] = {
        "kind": "obstacle",
        "x": (0.66, 0.7),
        "y": (0.3, 0.34),
        "z": (0, 0.5),
    }
    assert solved(Tabletop(Workcell.model_validate(data), scene=two()))


@pytest.mark.parametrize("name", ["no_tray", "two_bins", "shelf"])
def test_an_own_cell_allows_the_skills_that_need_no_handle(name):
    world = Tabletop(Workcell.load(CELLS / f"{name}.yaml"))
    assert Catalog.of(world).skill_names() == ["pick_place", "retrieve", "separate", "stack"]
    assert "of bench is out of the arm's reach" in out_of_reach(world.cell)[0]
    WorldFiles.of(world).task(str(CELLS / f"{name}.task.yaml")).check(world.start(None, 0))


@pytest.mark.parametrize("yaw", [0, -0.3])
def test_the_hand_leans_where_a_bottle_is_in_the_wrists_way(yaw):
    bottle = np.array([[0.41, -0.02, 0.12, 0, 0.06, 0.06, 0.24]])
    world = Tabletop(scene=two([0.55, -0.02, 0.02], [0.65, 0.05, 0.02], yaws=np.array([yaw, 0])))
    scene = world.scene.among(bottle)
    moves = carry(world.cell, scene, 0, np.array([0.45, -0.35, -0.12]))
    assert any(getattr(move, "lean", 0) for move in moves)
    assert solved(replace(world, scene=scene))


def test_the_forearm_is_kept_from_an_obstacle_without_a_refusal():
    scene = two([0.6, 0.0, 0.02]).among(np.array([0.35, -0.16, 0.1, 0, 0.06, 0.08, 0.2]))
    world, rng = Tabletop(), np.random.default_rng(0)
    (skill,) = Catalog.of(world).load_skills(["pick_place"])
    _, params = sample_valid(skill, scene.repeated(1), 30, rng, 8)
    assert (params[:, 3] < 0).any()
    assert {PlanValidator.of(world).refusal(skill, scene, one) for one in params} == {""}


@pytest.mark.parametrize(
    ("skill", "params", "refused", "allowed"),
    [
        ("separate", [0, 0.037, 0.093], two([0.6, 0.06, 0.02]), two([0.6, -0.19, 0.02])),
        (
            "separate",
            [0, 0.04, 0],
            two([0.6, -0.05, 0.02], [0.642, -0.05, 0.02]),
            two([0.6, -0.05, 0.02], RED),
        ),
        (
            "tray_slide",
            [-0.4],
            two([0.4, 0.17, 0.03], [0.4, 0.17, 0.08], size=0.05),
            two([0.4, 0.17, 0.025], [0.4, 0.17, 0.065]),
        ),
    ],
    ids=["past the tray's corner", "a neighbour at the edge", "a tall load"],
)
def test_a_skill_keeps_to_its_limits(skill, params, refused, allowed):
    (skill,) = Catalog.of(Tabletop()).load_skills([skill])
    assert not skill.precondition(refused.repeated(1), np.array([params], float))[0]
    assert skill.precondition(allowed.repeated(1), np.array([params], float))[0]


@pytest.mark.parametrize(
    ("sides", "message"),
    [
        ([0.4, 0.5], "an obstacle leaves the arm no room at block 4"),
        ([0.4], "refused: .* obstacle0 would hit"),
    ],
)
def test_a_block_that_an_obstacle_keeps_the_arm_from_is_named(sides, message):
    walls = np.array([[x, -0.1, 0.12, 0, 0.05, 0.2, 0.24] for x in sides])
    scene = State((4,), ("red",), np.array([[0.45, -0.1, 0.02]])).among(walls)
    planner = load_planner()
    with pytest.raises(NoPlanError, match=message):
        planner.plan(scene, load_task("B", planner.world.cell), 0, Settings(max_expansions=50))


def test_one_block_is_moved_aside_where_a_sweep_then_does_the_rest():
    reds = [[x, -0.16, 0.02] for x in (0.34, 0.44, 0.54)]
    scene = State((0, 1, 2, 3), ("red",) * 3 + ("green",), np.array([*reds, [0.44, -0.1, 0.02]]))
    planner = load_planner()
    steps = planner.plan(scene, load_task("B", planner.world.cell)).steps
    assert [step.skill for step in steps[1:]] == ["tray_sweep"]


def test_a_step_that_the_plan_can_do_without_is_left_out():
    planner, scene = load_planner(), two()
    task = load_task("B", planner.world.cell)
    expander = planner.search(scene, task).expander
    names, node = [skill.name for skill in planner.skills], 0
    for skill, params in (("separate", [1, 0, 0.04]), ("pick_place", [0, 0.44, -0.3, -0.12])):
        edge = Edges(names.index(skill), np.array([node]), np.array([params]))
        (node,) = expander.tree.add(expander.successors([edge]))
    shorter = expander.tree.path(shorten(expander, task, node))
    assert [expander.tree.step(step).skill for step in shorter] == ["pick_place"]


@pytest.mark.parametrize("seed", [26_501, 26_539])
def test_one_green_block_among_red_is_not_swept_in_to_be_fished_out(seed):
    trial = job(Tabletop(recipe=Recipe(blocks={"red": 5, "green": 1})))
    start = trial.setup.world.start(trial.task, seed)
    plan = trial.setup.planner().plan(start, trial.task, seed)
    assert "retrieve" not in [step.skill for step in plan.steps]
    assert plan.confidence > 0.9


@pytest.mark.long
def test_a_sticky_bin_is_given_up_on_and_later_goals_go_by_the_tray(cell):
    sticky = cell.model_copy(update={"bin": cell.bin.model_copy(update={"friction": 0.6})})
    first = job(Tabletop(true_cell=sticky, recipe=Recipe(blocks={"red": 2, "green": 1})), "C")
    episodes = list(adapting([replace(first, seed=seed) for seed in range(3)]))
    skills = [[step["skill"] for step in episode["steps"]] for episode in episodes]
    assert 1 <= skills[0].count("bin_tilt") <= 3
    assert episodes[2]["success"]
    assert "bin_tilt" not in skills[2]
    assert "tray_slide" in skills[2]

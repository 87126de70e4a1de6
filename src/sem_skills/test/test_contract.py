"""What every registered skill and task must keep to, other people's included."""

import numpy as np
import pytest

from sem_core import InputError
from sem_core.search.sampling import sample_valid
from sem_core.skill import check_parameters
from sem_tabletop import (
    Item,
    State,
    Workcell,
    grid_scene,
    groceries,
    load_task,
    named_layouts,
    registry,
)
from sem_tabletop.geometry import rotation_about
from sem_tabletop.layouts import scattered_scene
from sem_tabletop.world import Tabletop

SKILLS = sorted({*registry.skill_names(), "push"})
TASKS = sorted({*registry.task_names(), "front_row"} - set(named_layouts.TASKS))


@pytest.fixture(autouse=True)
def _with_the_example(example_package, monkeypatch):
    monkeypatch.syspath_prepend(example_package)


@pytest.fixture(scope="module")
def states(cell):
    rng = np.random.default_rng(0)
    like = grid_scene(cell, rng)
    return like.at(np.array([scattered_scene(cell, rng, like).positions for _ in range(60)]))


@pytest.fixture
def setting(name, cell, states):
    """A cell and some states in which the named skill has a use."""
    if not registry.is_for_everyday_objects(name):
        return cell, states
    kitchen = Workcell.load("kitchen")
    scene = named_layouts.named_scene("scraps", kitchen, np.random.default_rng(0))
    in_the_bowl = scene.positions.copy()
    in_the_bowl[1] = [*in_the_bowl[0, :2], in_the_bowl[1, 2] + 0.005]
    scene = scene.at(in_the_bowl)
    if name == "stand_up":
        can = Item("can", "cylinder", (0.06, 0.06, 0.1), 0.3)
        row = np.array([[0.5, 0, 0.03, 0, 0.1, 0.06, 0.06]])
        scene = State.posed((0,), ("red",), [can], row, rotation_about(1, np.array([np.pi / 2])))
    if name == "reposition":
        scene = groceries.random_scene(kitchen, np.random.default_rng(0), 3, False, meshes=True)
    return kitchen, scene.repeated(60)


@pytest.mark.parametrize("name", SKILLS)
def test_samples_are_seeded_in_range_and_judged_row_by_row(name, setting):
    cell, states = setting
    (skill,), before = registry.load_skills([name], cell), states.positions.copy()
    params = skill.sample(states, np.random.default_rng(1))
    np.testing.assert_array_equal(params, skill.sample(states, np.random.default_rng(1)))
    valid = skill.precondition(states, params)
    assert valid.any()
    for row, values in enumerate(states.values):
        state = states.with_values(values)
        check_parameters(skill, state, params[row])
        assert skill.precondition(state.repeated(1), params[row, None])[0] == valid[row]
    np.testing.assert_array_equal(states.positions, before)


@pytest.mark.parametrize("name", SKILLS)
def test_a_skill_passes_the_safety_checks_and_restores_the_cell(name, setting):
    cell, states = setting
    (skill,) = registry.load_skills([name], cell)
    owners, params = sample_valid(skill, states, 1, np.random.default_rng(2))
    assert len(owners)
    for owner, chosen in list(zip(owners, params, strict=True))[:2]:
        state = states.with_values(states.values[owner])
        arena = Tabletop(cell, scene=state).arena(None, 0)
        assert arena.execute(name, chosen, state) > 0
        change = np.abs(arena.frames[-1] - arena.frames[0])
        assert change[:7].max() < 0.01
        bin_and_tray = change[9:13]
        assert bin_and_tray.max() < 0.003


@pytest.mark.parametrize("name", TASKS)
def test_a_heuristic_is_finite_and_zero_at_the_goal(name, cell, states):
    task = load_task(name, cell)
    task.check(states.at(states.positions[0]))
    # Every colour's blocks at the middle of every region, which includes goal states.
    spots = [box.center - [0, 0.1 * (region == "table"), 0] for region, box in cell.regions.items()]
    heaps = [[red] * 3 + [green] * 3 for red in spots for green in spots]
    batch = states.at(np.concatenate([states.positions, heaps]))
    satisfied, estimates = task.satisfied(batch), task.heuristic(batch)
    assert satisfied.shape == estimates.shape == (len(batch.positions),)
    assert (np.isfinite(estimates) & (estimates >= 0)).all()
    assert not estimates[satisfied].any()
    assert not satisfied.all()


def test_a_broken_plugin_is_named_and_the_others_work(tmp_path, monkeypatch, cell):
    about = tmp_path / "broken-1.dist-info"
    about.mkdir()
    (about / "METADATA").write_text("Name: broken\nVersion: 1\n")
    (about / "entry_points.txt").write_text("[sem.skills]\njuggle = no_such_module:Juggle\n")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(InputError, match="'juggle' .* failed to load: .*no_such_module"):
        registry.load_skills(["juggle"], cell)
    assert registry.skill_names() == SKILLS

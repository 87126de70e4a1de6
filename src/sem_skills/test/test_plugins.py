"""Other people's skills: with tools of their own, failing, and gone."""

import shutil
import sys

import numpy as np
import pytest

from sem_core import load_planner
from sem_core.learning.config import Config
from sem_core.learning.loop import Learner
from sem_core.registry import _scan
from sem_core.workers import InlineWorkers
from sem_tabletop import grid_scene, registry
from sem_tabletop.motion.arm import Arm
from sem_tabletop.motion.following import Robot
from sem_tabletop.motion.skill_runner import SkillRunner
from sem_tabletop.world import Tabletop

SOURCE = """
from sem_core import Parameter
from sem_tabletop import Open, Skill, UseTool, Waypoint

CALLS = []

class Blow(Skill):
    def parameter_space(self):
        return [Parameter("y", 0.0, 0.1)]
    def sample(self, states, rng):
        return rng.uniform(0, 0.1, (len(states.positions), 1))
    def precondition(self, states, params):
        return params[:, 0] >= 0
    def policy(self, state, params, stage):
        stand_in = lambda: CALLS.append("stand-in") or [Open(0.05)]
        tool = UseTool(lambda: CALLS.append("real"), stand_in)
        return [Waypoint([0.44, params[0], 0.17]), tool, Waypoint(self.cell.home)]

class Clumsy(Blow):
    def policy(self, state, params, stage):
        raise OSError("no valve")
"""


@pytest.fixture
def plugin(tmp_path, monkeypatch):
    about = tmp_path / "site/tooled-1.dist-info"
    about.mkdir(parents=True)
    (about / "METADATA").write_text("Name: tooled\nVersion: 1\n")
    (about / "entry_points.txt").write_text(
        "[sem.skills]\nblow = tooled:Blow\nclumsy = tooled:Clumsy"
    )
    (about.parent / "tooled.py").write_text(SOURCE)
    monkeypatch.syspath_prepend(about.parent)
    yield about
    sys.modules.pop("tooled", None)
    _scan.cache_clear()


def learn(cell, folder, rounds):
    config = {
        "rounds": rounds,
        "until": {"problems": 1},
        "start_from": "shipped",
        "schedule": [{"round": 0, "skills": ["clumsy", "blow"], "tasks": ["A"]}],
        "scenes": {"blocks": [{"red": 1}]},
        "seeding": {"states": 3, "params": 1},
        "collection": {"states": 1, "paths": 1, "doubtful_paths": 0, "probes": 0},
        "training": {"max_steps": 3, "hidden": 8, "held_out": 0.01},
    }
    return Learner(Config.model_validate(config), folder, Tabletop(cell), InlineWorkers()).run()[-1]


def test_training_uses_the_stand_in_and_sets_aside_what_fails_or_is_gone(cell, plugin, tmp_path):
    record = learn(cell, tmp_path / "run", 1)
    assert record["set_aside"] == {"clumsy": "it raised OSError('no valve')"}
    assert record["transitions"]["blow"] == 3
    assert set(sys.modules["tooled"].CALLS) == {"stand-in"}

    shutil.rmtree(plugin)
    record = learn(cell, tmp_path / "run", 2)
    assert record["set_aside"] == dict.fromkeys(["blow", "clumsy"], "it is no longer installed")
    assert (record["served"], "blow" in record["held_out"]) == (True, True)
    left = {skill.name for skill in load_planner(cell, tmp_path / "run").skills}
    assert left == {skill.name for skill in load_planner(cell).skills}


@pytest.mark.parametrize(("simulated", "called"), [(False, "real"), (True, "stand-in")])
def test_only_a_real_robot_works_the_real_tool(cell, plugin, simulated, called):
    class Scripted(Robot):
        at = Arm.of(cell).home
        angles, opening, grip = lambda s: s.at, lambda _: 0.08, lambda *_: True

        def follow(self, trajectory):
            self.at = trajectory.positions[-1]
            return trajectory.positions

        def use(self, tool):
            tool.real()

    (skill,), state = (
        registry.load_skills(["blow"], cell),
        grid_scene(cell, np.random.default_rng(0)),
    )
    SkillRunner(Scripted(), cell, lambda: 1.0, simulated).execute(
        skill, np.zeros(1), state, lambda: state
    )
    assert [called] == sys.modules["tooled"].CALLS

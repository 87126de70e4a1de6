"""Learning in a running graph."""

import json
import subprocess
import sys

import pytest
from sem_msgs.action import ExecuteSkill, Learn, PlanTask
from sem_msgs.msg import ErrorCode
from sem_msgs.srv import AddToLearning, DescribeModels, PredictEffects, ReloadModels

from sem_core.learning.run_folder import open_run
from sem_ros_util.calling import wait_for
from sem_tabletop.world import Tabletop

pytestmark = pytest.mark.long
CONFIG = {
    "rounds": 1,
    "until": {"problems": 1},
    "start_from": "shipped",
    "scenes": {"blocks": [{"red": 1, "green": 1}], "scattered": 0},
    "seeding": {"states": 20, "params": 3},
    "collection": {"states": 1, "paths": 1, "doubtful_paths": 0, "probes": 0},
    "training": {"epochs": 1000, "max_steps": 400, "batch": 32, "hidden": 32},
}


def learn(rig, config, *watchers, **fields):
    (rig.folder / "learn.yaml").write_text(json.dumps(config))
    return rig.action(Learn, "learn").result(Learn.Goal(**fields), 400, *watchers)


def test_someone_elses_skill_joins_a_running_graph(rig, root):
    assert "unknown skill 'push'" in learn(rig, CONFIG, skills=["push"]).error_msg
    pip = [
        sys.executable,
        "-m",
        "pip",
        "install",
        "-q",
        "--no-deps",
        "--no-index",
        "--no-build-isolation",
    ]
    subprocess.run(
        [*pip, "-t", rig.folder / "site", root / "examples/sem_push"], check=True, timeout=120
    )
    old, phases = rig.service(DescribeModels, "describe_models"), []

    def cancel_while_seeding():
        if "seed push" in phases:
            assert (
                rig.service(AddToLearning, "add_to_learning", tasks=["front_row"]).error_code == 0
            )
            raise InterruptedError

    def note(feedback):
        phases.append(feedback.phase)

    with pytest.raises(InterruptedError):
        learn(rig, CONFIG, cancel_while_seeding, note, skills=["push"])
    assert wait_for(lambda: rig.action(Learn, "learn").last.result, 30)
    assert rig.action(Learn, "learn").last.result.error_code == ErrorCode.CANCELLED
    result = learn(rig, CONFIG, lambda: None, note)
    assert result.error_msg == ""
    assert "planner front_row" in phases

    rig.client.new_scene(None, seed=2)
    solved = rig.solve(task="front_row", skills=["push"])
    assert solved.error_msg == ""
    assert "push" in [step.skill for step in solved.steps]
    assert (
        rig.action(ExecuteSkill, "skills/push").result(ExecuteSkill.Goal(), 30).error_code
        == ErrorCode.BAD_INPUT
    )

    # A search that began before the swap still gets the old models, which know no push.
    push = {"colors": ["red"], "skills": ["push"], "counts": [1], "positions": [0.4, 0.0, 0.02]}
    for digest, code in ((old.digest, ErrorCode.BAD_MODEL), ("", ErrorCode.NONE)):
        assert (
            rig.service(
                PredictEffects, "predict_effects", models=digest, params=[0.0, 0.1], **push
            ).error_code
            == code
        )
    assert (
        rig.client.plan.result(PlanTask.Goal(task="B"), 60).model_version
        == result.model_version
        > 1
    )
    assert rig.service(ReloadModels, "reload_models", version=1).version == 1
    assert (
        rig.client.plan.result(PlanTask.Goal(task="B", skills=["push"]), 60).error_code
        == ErrorCode.BAD_MODEL
    )


def test_trouble_with_learning_has_its_codes(rig):
    with open_run(rig.folder / "run", Tabletop()):
        assert learn(rig, CONFIG, rounds=1).error_code == ErrorCode.STORAGE
    assert rig.solve(task="B").error_code == 0
    wild = {"least_transitions": 0, "fine_tune_rate": 1e6, "held_out": 1e-9}
    assert (
        learn(
            rig, CONFIG | {"training": wild, "collection": {"states": 0, "probes": 0}}, rounds=1
        ).error_code
        == ErrorCode.TRAINING
    )


def test_a_plugin_that_raises_costs_one_goal(rig):
    about = rig.folder / "site/clumsy-1.dist-info"
    (rig.folder / "site/clumsy.py").write_text(
        "from sem_tabletop import Task\nclass Clumsy(Task):\n"
        "    satisfied = heuristic = lambda *_: 1 / 0"
    )
    (rig.folder / "unpacking").mkdir()
    (rig.folder / "unpacking/METADATA").write_text("Name: clumsy\nVersion: 1\n")
    (rig.folder / "unpacking/entry_points.txt").write_text("[sem.tasks]\nclumsy = clumsy:Clumsy\n")
    (rig.folder / "unpacking").rename(about)
    result = rig.solve(task="clumsy")
    assert (result.error_code, "ZeroDivisionError" in result.error_msg) == (
        ErrorCode.INTERNAL,
        True,
    )
    assert rig.client.plan.result(PlanTask.Goal(task="B"), 60).error_code == 0

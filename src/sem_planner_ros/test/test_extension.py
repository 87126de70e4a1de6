"""Someone else's world validates plans, simulates in batches, and adds a node and an argument."""

import re
from pathlib import Path

import pytest
from sem_msgs.action import SolveTask

import sem_core
from sem_core.learning.config import Config
from sem_core.learning.loop import Learner
from sem_core.workers import InlineWorkers
from sem_planner_ros.bringup import graph, launch_plan
from sem_planner_ros.bringup.simulation import simulation
from sem_ros_util.calling import wait_for

SOURCE = Path(__file__).parent / "hoist"
PUBLIC = {"sem_core", "sem_msgs.msg", "sem_planner_ros.extension", "sem_planner_ros.graph_node"}


@pytest.fixture
def hoist(install):
    install(SOURCE, "[sem.worlds]\nhoist = hoist:Hoist\n[sem.ros]\nhoist = hoist.ros:HoistRos")
    return sem_core.load_world("hoist")


@pytest.fixture
def run(hoist, tmp_path):
    config = {"rounds": 1, "seeding": {"states": 100, "params": 4}, "collection": {"states": 0}}
    config |= {"training": {"epochs": 150, "max_steps": 300}, "evaluation": {"episodes": 0}}
    config["schedule"] = [{"round": 0, "skills": ["lift"]}]
    Learner(Config.model_validate(config), tmp_path / "run", hoist, InlineWorkers()).run()
    return tmp_path / "run"


def test_it_uses_public_names_alone():
    text = "".join(path.read_text() for path in SOURCE.glob("*.py"))
    assert set(re.findall(r"(?:from|import) (sem_[\w.]+)", text)) == PUBLIC


@pytest.mark.long
def test_it_is_learned_in_batches_and_solved_by_valid_steps_beside_its_own_node(
    hoist, run, tmp_path
):
    assert max(hoist.batches) > 1
    (params := tmp_path / "params.yaml").write_text("bell: {ros__parameters: {ring_above: 6}}")
    given = {"world": "hoist", "models": str(run), "params_file": str(params)}
    launched = {node["name"]: node for node in launch_plan.plan(True, given)["nodes"]}
    assert launched["bell"]["parameters"]["ring_above"] == 6
    assert "franka_twin" not in launched

    with simulation(given) as (client, _):
        result = client.solve.result(SolveTask.Goal(task="up", time_limit=300.0), 600)
        assert result.error_msg == ""
        # Two steps would do, were it not for the rope.
        assert len(result.steps) >= 3
        assert max(step.params[0] for step in result.steps) <= 3
        assert wait_for(lambda: client.statuses["bell"].message == "ringing", 120)
        client.new_scene(None, seed=1)
        assert wait_for(lambda: client.statuses["bell"].message == "ready", 120)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"world": "hoist", "layout": "messy"}, "layout is for the tabletop"),
        ({"world": "hoist", "ring_above": "high"}, "ring_above"),
        ({"ring_above": "6"}, "unknown argument 'ring_above'"),
    ],
)
def test_each_worlds_arguments_are_checked_and_kept_apart(hoist, given, message):
    with pytest.raises(sem_core.InputError, match=message):
        graph.checked_options(True, given)


def test_an_extension_that_does_not_load_is_named(install):
    install(SOURCE, "[sem.worlds]\ncrane = hoist:Hoist\n[sem.ros]\ncrane = hoist.ros:Missing")
    with pytest.raises(sem_core.InputError, match="ROS extension of crane .*Missing"):
        graph.checked_options(True, {"world": "crane"})

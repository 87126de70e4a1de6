"""What the launch files rely on, checked without launch_ros."""

import ast
import os
import sys
import venv
from pathlib import Path

import pytest

import sem_planner_ros
from sem_core import InputError
from sem_core.models.versions import Versions, load_models
from sem_planner_ros.bringup import graph, interpreter, launch_plan
from sem_tabletop.world import Tabletop

PACKAGE = Path(sem_planner_ros.__file__).parent
WITH_ROS = {"launch", "launch_ros", "ament_index_python"}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module == "sem_planner_ros.bringup":
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield node.module


def test_the_launch_files_import_only_what_the_systems_python_has(root):
    files = [*(root / "launch").glob("*.py"), PACKAGE / "__init__.py"]
    files.append(PACKAGE / "bringup/__init__.py")
    for file in files:
        for name in imports(file):
            top, _, rest = name.partition(".")
            if top == "sem_planner_ros":
                files += {PACKAGE / f"{rest.replace('.', '/')}.py"} - set(files)
            else:
                assert top in WITH_ROS | sys.stdlib_module_names, f"{file.name} imports {name}"
    assert PACKAGE / "bringup/interpreter.py" in files


def test_a_python_without_the_dependencies_is_passed_over_or_named(tmp_path, monkeypatch):
    venv.create(tmp_path / "bare")
    bare = str(tmp_path / "bare/bin/python")
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join(str(p) for p in PACKAGE.parents[1].iterdir()))
    monkeypatch.setattr(interpreter, "_candidates", lambda _: [bare, sys.executable])
    python, arguments = interpreter.find(tmp_path, simulated=False)
    assert (python, arguments["speed_scale"][0]) == (sys.executable, "0.25")
    monkeypatch.setattr(interpreter, "_candidates", lambda _: [bare])
    with pytest.raises(interpreter.LaunchError, match="No module named .*`make setup`"):
        interpreter.find(tmp_path, simulated=False)


def test_a_near_miss_is_named_and_a_strangers_argument_is_left():
    with pytest.raises(InputError, match="'speedscale'; did you mean 'speed_scale'"):
        launch_plan.plan(False, {"speedscale": "0.1"})
    nodes = launch_plan.plan(False, {"camera_name": "left", "use_sim_time": "true"})["nodes"]
    assert {node["parameters"]["use_sim_time"] for node in nodes} == {True}


def options(tmp_path, text, **given):
    (tmp_path / "params.yaml").write_text(text)
    return graph.checked_options(False, {"params_file": str(tmp_path / "params.yaml"), **given})


def test_a_params_file_sets_what_no_argument_does(tmp_path):
    text = """
    /**: {ros__parameters: {max_replans: 2, someone_elses: 1}}
    skill_server: {ros__parameters: {speed_scale: 0.1, path_tolerance: 0.05}}
    /right/world_state: {ros__parameters: {min_score: 0.5}}
    camera: {ros__parameters: {fps: 30}}
    """
    found = options(tmp_path, text, speed_scale="0.2", namespace="left")
    assert (found.max_replans, found.speed_scale, found.path_tolerance) == (2, 0.2, 0.05)
    assert found.min_score == 0


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("speed_scale: 0.1", "must stand under a node's `ros__parameters`"),
        ("/**: {ros__parameters: {speedscale: 0.1}}", "did you mean 'speed_scale'"),
        ("/**: {ros__parameters: {speed_scale: 7}}", "params.yaml: speed_scale"),
        ("task_planner: {ros__parameters: {speed_scale: 0.1}}", "parameter of task_planner"),
    ],
)
def test_a_bad_params_file_is_explained(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        options(tmp_path, text)


def test_the_twin_has_its_own_run_folder_and_starts_from_the_robots_models(tmp_path, monkeypatch):
    monkeypatch.setenv("ROS_HOME", str(tmp_path))
    twin, robot = (graph.checked_options(simulated, {}) for simulated in (True, False))
    assert (twin.run_folder.name, robot.run_folder.name) == ("sem_planner_twin", "sem_planner")
    assert graph.base_models(twin) == ""
    versions = Versions(robot.run_folder)
    load_models(Tabletop()).save(versions.path(1))
    versions.serve(1)
    assert str(robot.run_folder) in str(graph.starting_models(twin, Tabletop()).origin)


def test_rviz_gets_its_config_and_the_drivers_description_or_is_refused_by_name(tmp_path):
    (own := tmp_path / "own.rviz").write_text("{}")
    given = {"rviz": "yes", "rviz_config": str(own), "driver_namespace": "/arm"}
    words = launch_plan.plan(False, given)["rviz"]
    assert words[:2] == ["-d", str(own)]
    assert words[-1] == "robot_description:=/arm/robot_description"
    assert launch_plan.plan(False, {"rviz": "False"})["rviz"] is None
    with pytest.raises(InputError, match="rviz: "):
        launch_plan.plan(False, {"rviz": "maybe"})
    with pytest.raises(InputError, match="rviz_config: there is no file"):
        launch_plan.plan(False, {"rviz_config": "absent.rviz"})

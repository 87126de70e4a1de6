"""The house example from the command line, with pyrobosim in a process of its own."""

import signal
import subprocess
import sys

import pytest

from sem_cli.main import main
from sem_core import (
    Document,
    InputError,
    NoPlanError,
    Settings,
    WorldFiles,
    load_planner,
    load_world,
)
from sem_house import benchmark
from sem_house.world import House
from sem_planner_ros.bringup import graph, launch_plan
from sem_planner_ros.bringup.supervisor import private_domain
from sem_planner_ros.client import connected


@pytest.fixture
def client(sem, children):
    with private_domain():
        server = [sys.executable, "-m", "sem_house.server", "--speed", "1000"]
        children += [subprocess.Popen(server), up := sem.start("up", "real", "world:=house")]
        with connected() as client:
            client.await_ready(["world_server", "task_planner", "task_executor"])
            yield client
        up.send_signal(signal.SIGINT)
        assert up.wait(120) == 0


@pytest.mark.long
def test_two_items_are_carried_and_a_door_is_left_shut(client):
    (trial,) = benchmark.trials(client, range(1, 2), time_limit=600.0)
    assert (trial.goal.count('"at"'), trial.goal.count('"not"')) == (2, 1)
    assert (trial.result.error_msg, trial.reached) == ("", True)


@pytest.mark.long
def test_a_wrong_file_is_refused_by_its_line_and_exploring_writes_a_bag(client, sem):
    (sem.folder / "t.yaml").write_text("goal:\n  - {object: soda0, at: tabel}\n")
    refused = sem("goal", "--task", "t.yaml")
    assert refused.returncode == 2
    assert "t.yaml:2: goal[0].at: unknown value of at 'tabel'; did you mean" in refused.stderr
    assert sem.json("explore", "--world", "house", "--executions", 3, "--bag", "bag")["success"]
    assert "message_count: 3" in (sem.folder / "bag/metadata.yaml").read_text()


def test_no_command_but_a_real_graph_asks_for_the_robot(root, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(House, "robot", lambda *_: pytest.fail("the robot was asked for"))
    task = str(root / "examples/sem_house/breakfast.yaml")
    (config := tmp_path / "learn.yaml").write_text(
        "{rounds: 1, start_from: shipped, evaluation: {episodes: 1, tasks: ['" + task + "']}}"
    )
    for words in (
        ["check-world"],
        ["run", "--task", task, "--timeout", "600"],
        ["eval", "--task", task, "--seeds", "0:1", "--workers", "1"],
        ["learn", "--config", str(config), "--out", str(tmp_path / "run"), "--workers", "1"],
    ):
        assert main([*words, "--world", "house"]) == 0
    assert "pick(soda0)" in capsys.readouterr().out


def test_a_real_graph_needs_a_robot_but_no_models(monkeypatch):
    with pytest.raises(InputError, match="stick-button-1 has no real robot"):
        graph.checked_options(False, {"world": "stick-button-1"})
    monkeypatch.setattr(House, "models", None)
    nodes = {
        n["name"]: n["parameters"] for n in launch_plan.plan(False, {"world": "house"})["nodes"]
    }
    assert nodes["world_server"]["simulated"] is False
    assert "skill_server" not in nodes


def test_sixty_four_objects_are_planned_among_and_two_things_in_one_hand_are_refused():
    world = load_world("house")
    objects = world.start(None, 0).objects()[:7]
    objects += [{"name": f"item{i}", "type": "item", "at": "desk"} for i in range(57)]
    planner, state = load_planner(world), world.state(objects)

    def plan(*items, at):
        document = Document.of({"goal": [{"object": list(items), "at": at}]}, "goal")
        task = WorldFiles.of(world).parse_task(document, "goal")
        return planner.plan(state, task, settings=Settings(timeout=600))

    assert [step.skill for step in plan("item9", at="table").steps][-3:] == [
        "pick",
        "navigate",
        "place",
    ]
    with pytest.raises(NoPlanError, match="impossible.*there is no X such that X.at is robot"):
        plan("item1", "item2", at="robot")

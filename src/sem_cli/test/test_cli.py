"""The sem command, as a user runs it."""

import ctypes.util
import os
import re
import subprocess
import sys

import numpy as np
import psutil
import pytest
from PIL import Image

from sem_cli.main import main
from sem_core import load_world
from sem_core.authoring.gym import replay_succeeds
from sem_core.registry import world_names

PAIR = ("--blocks", "red=1,green=1")


def inside(episode, block, region):
    box, position = episode["regions"][region], np.array(block["position"])
    return bool(((box["min"] <= position) & (position <= box["max"])).all())


def test_the_demo_solves_task_b_draws_it_and_leaves_nothing_running(sem):
    done = sem("demo", *PAIR, MARK="this demo")
    assert done.returncode == 0, done.stderr
    assert re.search(r" 1\. red block \d to \w+ .*pick_place.*actual ", done.stdout, re.DOTALL)
    assert "goal reached" in done.stdout
    everyone = psutil.process_iter(["environ"])
    assert not [p for p in everyone if (p.info["environ"] or {}).get("MARK") == "this demo"]
    if not ctypes.util.find_library("OSMesa"):
        pytest.skip("no off-screen GL library, so the GIF was not checked")
    with Image.open(sem.folder / "demo.gif") as gif:
        assert gif.n_frames > 20


def test_scene_plan_and_run_fit_together(sem):
    (sem.folder / "my scene.yaml").write_text(sem("scene", "--seed", 4, *PAIR).stdout)
    given = ("--scene", "my scene.yaml", "--task", "D")
    (sem.folder / "plan.json").write_text(sem("plan", *given, "--json").stdout)
    episode = sem.json(
        "run", *given, "--plan", "plan.json", "--gif", "x.gif", MUJOCO_GL="x", SEM_GL="x"
    )
    assert (episode["success"], episode["error_msg"], episode["replans"]) == (True, "", 0)
    assert episode["cost"] == pytest.approx(
        sum(step["cost"] for step in episode["steps"]), abs=1e-3
    )
    red, green = episode["final"]
    assert inside(episode, red, "far_bin")
    assert inside(episode, green, "table")


def test_no_plan_exits_1_but_eval_exits_0(sem):
    hopeless = ("--task", "C", "--skills", "pick_place")
    assert "no plan for task C" in sem.json("plan", *hopeless, status=1)["error_msg"]
    episodes = sem.json("eval", *hopeless, "--seeds", "3:5")["episodes"]
    assert [(episode["seed"], episode["success"]) for episode in episodes] == [
        (3, False),
        (4, False),
    ]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("plan --task Z", "unknown task 'Z'; choose from: A, B, C, D"),
        ("plan --world mars", "unknown world 'mars'; choose from: "),
        ("plan --layout heap", "layout"),
        ("plan --scene x.yaml --layout messy", "leave out --layout"),
        ("detect --color a.png --depth b.png --intrinsics 900,900,640,360", "cannot read b.png"),
        ("up real camera:=webcam", "realsense or kinect"),
        ("experience nowhere", "no run folder"),
        ("plan --task nowhere.yaml", "nowhere.yaml: cannot read it"),
        ("plan --skills fly", "unknown skill 'fly'"),
        ("plan --preset quick", "unknown preset"),
        ("plan --models nowhere", "no models in nowhere"),
        ("plan --blocks red=70", "less than or equal to 64"),
        ("plan --blocks green=2", "no block is 'red'"),
        ("plan --size 40", "millimetres"),
        ("plan --timeout 0", "timeout"),
        ("plan --seed -1", "whole number"),
        ("run --gif nowhere/x.gif", "cannot write"),
        ("run --faults gremlins=1", "gremlins: unknown key"),
        ("run --backend bullet", "unknown back end"),
        ("eval --seeds 0:1 --workers 2 --backend bullet", "unknown back end"),
        ("eval --seeds 5:5", "A below B"),
        ("eval --ray-address nowhere", "HOST:PORT"),
        ("learn --config nope --out run", "unknown config 'nope'"),
        ("models nowhere", "not a run folder"),
        ("up sim robot_ip:=127.0.0.1", "unknown argument 'robot_ip'"),
        ("up real speed_scale:=2", "speed_scale"),
        ("up real --namespace left speed_scale:=2", "speed_scale: "),
        ("up real speed_scale:=0.5 --sede 1", "unrecognized arguments: --sede"),
        ("plan speed_scale:=2", "unrecognized arguments"),
        ("goal", "--task"),
        ("reproduce nope --out study", "unknown experiment"),
    ],
)
def test_bad_input_exits_2_with_its_cause(words, message, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main([*words.split(), "--json"]) == 2
    printed = capsys.readouterr()
    assert message in printed.err
    assert printed.out.startswith('{"success": false')
    assert os.listdir() == []


@pytest.mark.parametrize(("command", "unwanted"), [("--help", "numpy"), ("plan", "torch")])
def test_a_command_imports_only_what_it_needs(command, unwanted):
    words = [sys.executable, "-X", "importtime", "-m", "sem_cli.main", command]
    done = subprocess.run(words, capture_output=True, text=True, timeout=120, check=True)
    imported = {line.rsplit("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "argparse" in imported
    assert not imported & {unwanted, "rclpy"}


@pytest.mark.skipif("stick-button-3" not in world_names(), reason="the examples are not installed")
@pytest.mark.long
def test_another_world_is_served_by_the_same_actions_and_drawn(sem):
    episode = sem.json("demo", "--world", "stick-button-3", "--seed", 1)
    assert replay_succeeds(load_world("stick-button-3"), episode["replay"])
    assert [one["pressed"] for one in episode["final"] if one["type"] == "button"] == [1] * 3
    with Image.open(sem.folder / "demo.gif") as gif:
        assert gif.n_frames > 10

"""`sem learn` through kills: of itself, and of a Ray node."""

import json
import os
import signal
import socket
import sqlite3
import subprocess
import sys
from contextlib import closing, suppress
from tempfile import TemporaryDirectory

import psutil
import pytest

from sem_core.models.versions import load_models
from sem_skills.ros.calling import wait_for

CONFIG = {
    "rounds": 2,
    "schedule": [{"round": 0, "skills": ["pick_place"], "tasks": ["A"]}],
    "scenes": {"blocks": [{"red": 2}]},
    "seeding": {"states": 24, "params": 1},
    "collection": {
        "states": 2,
        "paths": 2,
        "doubtful_paths": 0,
        "search": {"engine": "astar", "max_expansions": 3},
    },
    "training": {"max_steps": 50, "hidden": 16},
}


def rows(run):
    with (
        suppress(sqlite3.Error),
        closing(sqlite3.connect(f"file:{run}/transitions.sqlite?mode=rw", uri=True)) as db,
    ):
        return db.execute("SELECT * FROM transitions ORDER BY id").fetchall()
    return []


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("undisturbed")
    (folder / "config.json").write_text(json.dumps(CONFIG))
    words = ["learn", "--config", folder / "config.json", "--out", "run"]
    command = [sys.executable, "-m", "sem_planner_ros.cli.main", *words, "--workers", "1"]
    subprocess.run(command, cwd=folder, check=True, timeout=300)
    assert {row[3] for row in rows(folder / "run")} == {"seed", "planner"}
    return words, rows(folder / "run"), load_models(folder / "run").digest


def test_a_killed_run_resumes_to_the_same_result(undisturbed, sem, children):
    (words, transitions, digest), run = undisturbed, sem.folder / "run"
    for moment in (lambda: len(rows(run)) > 4, (run / "models/v0001").exists):
        children.append(process := sem.start(*words))
        assert wait_for(moment, 200)
        committed, workers = rows(run), psutil.Process(process.pid).children()
        process.kill()
        assert process.wait(10) == -signal.SIGKILL
        assert wait_for(lambda: all(gone(worker) for worker in workers), 20)  # noqa: B023
        assert rows(run)[: len(committed)] == committed
    assert len(sem.json(*words)["rounds"]) == 2
    assert (rows(run), load_models(run).digest) == (transitions, digest)
    assert sem.json("models", "run", "--serve", 1)["versions"][0]["served"]


def gone(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


def kill_tree(process):
    with suppress(psutil.NoSuchProcess):
        for member in [parent := psutil.Process(process.pid), *parent.children(recursive=True)]:
            with suppress(psutil.NoSuchProcess):
                member.kill()
    process.wait(10)


@pytest.fixture
def ray_cluster(monkeypatch):
    pytest.importorskip("ray", reason="the ray extra is not installed")
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    nodes = []
    # A short path, since Ray puts Unix sockets in it.
    with TemporaryDirectory(prefix="ray", ignore_cleanup_errors=True) as home:
        # Without this file a head asks the cloud metadata services, even with usage reporting off.
        with open(f"{home}/ray_bootstrap_config.yaml", "w") as file:
            file.write("{}")
        variables = {"HOME": home, "RAY_TMPDIR": home, "RAY_USAGE_STATS_ENABLED": "0"}
        variables |= {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0", "RAY_health_check_period_ms": "500"}
        for name, value in variables.items():
            monkeypatch.setenv(name, value)
        start = [
            sys.executable,
            "-m",
            "ray.scripts.scripts",
            "start",
            "--block",
            "--num-cpus=1",
            "--num-gpus=0",
        ]
        start += [
            "--node-ip-address=127.0.0.1",
            "--disable-usage-stats",
            "--object-store-memory=100000000",
        ]
        try:
            for role in (
                ["--head", f"--port={port}", "--include-dashboard=false"],
                [f"--address=127.0.0.1:{port}"],
            ):
                log = f"{home}/{len(nodes)}.log"
                with open(log, "w") as output:
                    unbuffered = os.environ | {"PYTHONUNBUFFERED": "1"}
                    nodes.append(
                        subprocess.Popen(
                            [*start, *role], stdout=output, stderr=output, env=unbuffered
                        )
                    )
                with open(log) as output:
                    assert wait_for(lambda: "will now block" in output.read(), 120)  # noqa: B023
            yield f"127.0.0.1:{port}", nodes
        finally:
            for node in nodes:
                kill_tree(node)


def test_a_ray_cluster_that_loses_a_node_stores_the_same(undisturbed, ray_cluster, sem, children):
    (words, transitions, digest), (address, nodes) = undisturbed, ray_cluster

    def working(node):
        return any(
            p.cmdline()[:1] == ["ray::_run"]
            for p in psutil.Process(node.pid).children(recursive=True)
            if not gone(p)
        )

    children.append(sem.start(*words, "--ray-address", address))
    assert wait_for(lambda: rows(sem.folder / "run") and working(nodes[1]), 200)
    family = [p for node in nodes for p in psutil.Process(node.pid).children(recursive=True)]
    kill_tree(nodes[1])
    assert len(rows(sem.folder / "run")) < len(transitions)
    owners = {process.pid for process in family}
    listening = {
        c.laddr.ip
        for c in psutil.net_connections("tcp")
        if c.pid in owners and c.status == "LISTEN"
    }
    assert children[0].wait(300) == 0
    assert (rows(sem.folder / "run"), load_models(sem.folder / "run").digest) == (
        transitions,
        digest,
    )
    assert listening <= {"127.0.0.1", "::1", "::ffff:127.0.0.1"}

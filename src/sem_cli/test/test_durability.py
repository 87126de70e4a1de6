"""`sem learn` through kills: of itself, and of a Ray node."""

import json
import secrets
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import psutil
import pytest

from sem_core.models.versions import load_models
from sem_ros_util.calling import wait_for
from sem_tabletop.world import Tabletop

CONFIG = {
    "rounds": 2,
    "until": {"problems": 1},
    "schedule": [{"round": 0, "skills": ["pick_place"], "tasks": ["A"]}],
    "scenes": {"blocks": [{"red": 2}]},
    "seeding": {"states": 24, "params": 1},
    "collection": {
        "states": 2,
        "paths": 2,
        "probes": 0,
        "doubtful_paths": 0,
        "search": {"engine": "astar", "max_expansions": 3},
    },
    "training": {"max_steps": 150, "hidden": 16},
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
    command = [sys.executable, "-m", "sem_cli.main", *words, "--workers", "1"]
    status = subprocess.run(command, cwd=folder, timeout=300).returncode
    assert status == bool(load_models(Tabletop(), folder / "run").manifest.unfit)
    assert {row[3] for row in rows(folder / "run")} == {"seed", "planner"}
    return words, rows(folder / "run"), load_models(Tabletop(), folder / "run").digest


@pytest.mark.long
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
    assert len(json.loads(sem(*words, "--json").stdout)["rounds"]) == 2
    assert (rows(run), load_models(Tabletop(), run).digest) == (transitions, digest)
    assert sem.json("models", "run", "--serve", 1)["versions"][0]["served"]


def gone(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


@pytest.fixture
def cluster(monkeypatch):
    # A short path, since Ray puts Unix sockets in it.
    with TemporaryDirectory(prefix="ray", ignore_cleanup_errors=True) as home:
        # Without this file a head asks the cloud metadata services, even with usage reporting off.
        Path(home, "ray_bootstrap_config.yaml").write_text("{}")
        variables = {
            "HOME": home,
            "RAY_TMPDIR": home,
            "RAY_USAGE_STATS_ENABLED": "0",
            "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
            "RAY_AUTH_MODE": "token",
            "RAY_AUTH_TOKEN": secrets.token_hex(32),
        }
        for name, value in variables.items():
            monkeypatch.setenv(name, value)
        utilities = pytest.importorskip("ray.cluster_utils", reason="the ray extra is missing")
        cluster = utilities.Cluster()
        size = {"num_cpus": 1, "num_gpus": 0, "object_store_memory": 100_000_000}
        try:
            cluster.add_node(include_dashboard=False, node_ip_address="127.0.0.1", **size)
            cluster.add_node(node_ip_address="127.0.0.1", **size)
            yield cluster
        finally:
            cluster.shutdown()


@pytest.mark.long
def test_a_ray_cluster_that_loses_a_node_stores_the_same(undisturbed, cluster, sem, children):
    (words, transitions, digest), run = undisturbed, sem.folder / "run"
    (node,) = cluster.worker_nodes
    raylet = psutil.Process(node.all_processes["raylet"][0].process.pid)

    def busy_workers():
        with suppress(psutil.Error):
            return [p for p in raylet.children(recursive=True) if "ray::_run" in p.cmdline()]

    children.append(sem.start(*words, "--ray-address", cluster.address))
    assert wait_for(lambda: rows(run) and busy_workers(), 200)
    ours = {process.pid for process in psutil.Process().children(recursive=True)}
    sockets = [c for c in psutil.net_connections("tcp") if c.pid in ours and c.status == "LISTEN"]
    for process in [*(busy_workers() or []), raylet]:
        process.kill()
    assert len(rows(run)) < len(transitions)
    assert children[0].wait(300) == 0
    assert (rows(run), load_models(Tabletop(), run).digest) == (transitions, digest)
    assert {c.laddr.ip.removeprefix("::ffff:") for c in sockets} == {"127.0.0.1"}

"""Fixtures for the tests of every package."""

import json
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from sem_tabletop import Tabletop, Workcell

ROOT = Path(__file__).parents[1]


class Sem:
    command = (sys.executable, "-m", "sem_cli.main")

    def __init__(self, folder):
        self.folder = folder

    def __call__(self, *words, **variables):
        command, env = [*self.command, *map(str, words)], os.environ | variables
        done = subprocess.run(
            command, cwd=self.folder, env=env, capture_output=True, text=True, timeout=500
        )
        assert "Traceback" not in done.stderr, done.stderr
        return done

    def json(self, *words, status=0, **variables):
        done = self(*words, "--json", **variables)
        assert done.returncode == status, done.stderr
        return json.loads(done.stdout)

    def start(self, *words, **options):
        return subprocess.Popen([*self.command, *map(str, words)], cwd=self.folder, **options)


@pytest.fixture(scope="session", autouse=True)
def _private_ros_home(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("ROS_HOME", str(tmp_path_factory.mktemp("ros")))
        yield


@pytest.fixture(scope="session")
def root():
    return ROOT


@pytest.fixture
def sem(tmp_path):
    (tmp_path / "a folder").mkdir()
    return Sem(tmp_path / "a folder")


@pytest.fixture
def background():
    with ThreadPoolExecutor(2) as pool:
        yield pool.submit


@pytest.fixture
def children():
    """A list for processes that must not outlive the test."""
    started = []
    yield started
    for process in started:
        process.terminate()
    for process in started:
        try:
            process.wait(20)
        finally:
            process.kill()


@pytest.fixture(scope="session")
def cell():
    return Workcell.load()


@pytest.fixture(scope="session")
def world(cell):
    return Tabletop(cell)


@pytest.fixture(scope="session")
def example_package(tmp_path_factory):
    folder, source = tmp_path_factory.mktemp("site"), ROOT / "examples/sem_push"
    options = ["--quiet", "--no-deps", "--no-index", "--no-build-isolation", "--target", folder]
    subprocess.run(
        [sys.executable, "-m", "pip", "install", *options, source], check=True, timeout=120
    )
    return folder


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Makes a module or package, and its entry points, visible here and in child processes."""

    def add(source, entry_points):
        site = tmp_path / "site"
        (about := site / f"{source.stem}-1.dist-info").mkdir(parents=True)
        (about / "METADATA").write_text(f"Name: {source.stem}\nVersion: 1\n")
        (about / "entry_points.txt").write_text(entry_points)
        (shutil.copytree if source.is_dir() else shutil.copy)(source, site / source.name)
        monkeypatch.syspath_prepend(site)
        monkeypatch.setenv("PYTHONPATH", str(site), prepend=os.pathsep)

    return add

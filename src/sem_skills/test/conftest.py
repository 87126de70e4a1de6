import subprocess
import sys
from pathlib import Path

import pytest

from sem_core import Workcell
from sem_core.tabletop.world import Tabletop


@pytest.fixture(scope="session")
def cell():
    return Workcell.load()


@pytest.fixture(scope="session")
def example_package(tmp_path_factory):
    folder, source = (
        tmp_path_factory.mktemp("site"),
        Path(__file__).parents[3] / "examples/sem_push",
    )
    options = ["--quiet", "--no-deps", "--no-index", "--no-build-isolation", "--target", folder]
    subprocess.run(
        [sys.executable, "-m", "pip", "install", *options, source], check=True, timeout=120
    )
    return folder


@pytest.fixture(scope="session")
def world(cell):
    return Tabletop(cell)

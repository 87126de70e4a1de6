"""The manual's examples run, and its tables and links match the code."""

import os
import re
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

import sem_core
import sem_tabletop
from sem_core.learning.config import load_config
from sem_planner_ros.bringup import launch_plan
from sem_planner_ros.bringup.supervisor import private_domain

ROOT = Path(__file__).parents[3]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SLOW = ("adding-a-world.md", "own-cell.md", "own-robot.md", "tutorial.md")
FENCE = re.compile(
    r'^```(sh|python|yaml|toml|text)(?: title="(.+?)")?\n(.*?)^```', re.DOTALL | re.MULTILINE
)


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[pytest.mark.long] * (page.name in SLOW))
        for page in PAGES
        if FENCE.search(page.read_text())
    ],
)
def test_fenced_examples_run(page, tmp_path):
    """Titled blocks are saved as files. Indented ones are slow or need a robot, and are left."""
    for language, title, text in FENCE.findall(page.read_text()):
        if title:
            (tmp_path / title).write_text(text)
        if title or language in ("toml", "text"):
            continue
        command = [sys.executable, "-c", text] if language == "python" else ["sh", "-ec", text]
        with private_domain():
            run(command, tmp_path)


def run(command, folder):
    """A block may start a graph in the background, which must not outlive it."""
    path, log = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}", folder / "output"
    with log.open("w") as output:
        options = {"stdout": output, "stderr": output, "start_new_session": True}
        process = subprocess.Popen(command, cwd=folder, env=os.environ | {"PATH": path}, **options)
    try:
        assert process.wait(300) == 0, log.read_text()[-4000:]
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGTERM)


def test_the_annotated_learning_config_has_the_defaults(world, tmp_path):
    (tmp_path / "empty.yaml").write_text("format: 1")
    annotated, empty = ROOT / "examples/learning.yaml", tmp_path / "empty.yaml"
    assert load_config(annotated, world).model_dump() == load_config(empty, world).model_dump()


def test_links_lead_somewhere():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text()):
            linked = page.parent / target if target else page
            assert linked.exists(), f"{page.name}: {target}"
            headings = re.findall(r"(?m)^#+ (.*)", linked.read_text().lower()) if anchor else [""]
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings], page


def test_every_launch_argument_is_documented():
    text = (ROOT / "docs/interfaces.md").read_text()
    names = launch_plan.arguments(True) | launch_plan.arguments(False)
    assert [name for name in names if f"`{name}`" not in text] == []


def test_every_public_name_is_in_the_reference():
    text = (ROOT / "docs/api.md").read_text()
    listed = set(re.findall(r"(?m)^::: (.*)", text))
    public = {f"{one.__name__}.{name}" for one in (sem_core, sem_tabletop) for name in one.__all__}
    assert public - listed == set()

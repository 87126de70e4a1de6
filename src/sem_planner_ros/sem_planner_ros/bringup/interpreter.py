"""Finds the Python that has our dependencies. `ros2 launch` imports this, so it needs none."""

import json
import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

_PROBE_S = 120
# The first launch may have to build interface packages.
_PLAN_S = 1500


class LaunchError(Exception):
    """The graph cannot be launched; the message says why."""


def find(prefix: Path, simulated: bool) -> tuple[str, dict[str, Any]]:
    """The first Python that can run the package installed at `prefix`, and the launch arguments."""
    failures = []
    for python in dict.fromkeys(map(str, _candidates(prefix))):
        if os.access(python, os.X_OK):
            done = _run(python, {"simulated": simulated}, _PROBE_S, subprocess.PIPE)
            if not done.returncode:
                return python, _answer(done.stdout)["arguments"]
            failures.append(f"{python}: {''.join(done.stderr.strip().splitlines()[-1:])}")
    raise LaunchError(
        f"no Python here has sem-planner's dependencies ({'; '.join(failures)}). Run `make setup` "
        "in its checkout, or set SEM_PYTHON to a Python in which it is installed"
    )


def plan(python: str, simulated: bool, given: dict[str, str]) -> dict[str, Any]:
    """What `launch_plan` says to start."""
    done = _run(python, {"simulated": simulated, "given": given}, _PLAN_S, None)
    if done.returncode:
        raise LaunchError(f"{python} could not check the arguments; see its output above")
    if "error" in (answer := _answer(done.stdout)):
        raise LaunchError(answer["error"])
    return answer


def _candidates(prefix: Path) -> Iterator[Path | str]:
    if chosen := os.environ.get("SEM_PYTHON"):
        yield chosen
    script = prefix / "lib/sem_planner_ros/sem"
    if script.is_file():
        yield script.read_text().partition("\n")[0].removeprefix("#!").strip('" ')
    # After a plain `colcon build`, that script names the system's Python.
    for folder in (*Path(__file__).resolve().parents, *prefix.parents):
        yield folder / ".venv/bin/python"
        yield from sorted(folder.glob("src/*/.venv/bin/python"))
    yield sys.executable


def _run(
    python: str, request: dict[str, Any], seconds: float, errors: int | None
) -> "subprocess.CompletedProcess[str]":
    command = [python, "-m", "sem_planner_ros.bringup.launch_plan", json.dumps(request)]
    try:
        return subprocess.run(
            command, stdout=subprocess.PIPE, stderr=errors, text=True, timeout=seconds
        )
    except subprocess.TimeoutExpired:
        raise LaunchError(f"{python} gave no answer in {seconds} s") from None


def _answer(output: str) -> dict[str, Any]:
    return dict(json.loads(output.splitlines()[-1]))

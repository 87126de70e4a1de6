"""Takes every measurement of docs/results.md, and writes its tables: `make results`.

Each measurement is one command. Its output is kept in a folder, so an interrupted run resumes.
"""

import json
import os
import platform
import re
import shlex
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from sem_bench import Row, cells
from sem_cli import report
from sem_core.files import atomic

_DEADLINE_S = 7200
_CELLS = "examples/cells"


class Measurement(NamedTuple):
    """A command that prints JSON, the table that it belongs to, and its name there."""

    table: str
    case: str
    command: str


def _measurements(folder: Path) -> Iterator[Measurement]:
    def evaluate(table: str, case: str, options: str, first: int, count: int = 100) -> Measurement:
        return Measurement(table, case, f"sem eval {options} --seeds {first}:{first + count}")

    def bench(table: str, case: str, part: str, first: int, count: int = 100) -> Measurement:
        return Measurement(table, case, f"sem bench {part} --first-seed {first} --problems {count}")

    yield evaluate("everyday", "six groceries", "--layout groceries", 51300)
    yield evaluate("bowl", "five scraps", "--layout scraps", 51100)
    yield bench("meshes", "", "meshes", 98200)
    yield bench("plans", "six groceries", "grocery-plans", 55000, 30)
    yield bench("plans", "cartons", "carton-plans", 57300, 30)
    yield evaluate("jobs", "kit", "--layout kit", 57200, 40)
    yield evaluate("jobs", "cartons", "--layout cartons", 57300, 40)
    if "YCB_MESHES" in os.environ:
        yield bench("objects", "", "objects --meshes $YCB_MESHES", 58300, 50)
    for task in "ABCD":
        yield evaluate("blocks", f"{task}, tidy", f"--task {task}", 52000)
    for task in "ABCD":
        yield evaluate("blocks", f"{task}, messy", f"--task {task} --layout messy", 52000)
    yield evaluate("blocks", "B, one obstacle", "--layout messy --obstacles 1", 82000, 50)
    yield evaluate("blocks", "D, two obstacles", "--task D --layout messy --obstacles 2", 82050, 50)
    for number, task in enumerate("BD"):
        options = f"--camera --layout messy --task {task}"
        yield evaluate("camera", f"{task}, messy", options, 91000 + 100 * number)
    yield evaluate("camera", "six groceries", "--camera --layout groceries", 83200)
    yield evaluate("wrist", "six groceries", "--wrist-camera --layout groceries", 122000, 50)
    yield bench("poles", "", "poles", 113000, 200)
    yield bench("hidden", "", "hidden", 124000)
    yield bench("shifted", "", "shifted", 118000, 40)
    if "YCB_MESHES" in os.environ:
        yield bench("seen-objects", "", "seen-objects --meshes $YCB_MESHES", 128000, 50)
    yield bench("intrusions", "", "intrusions", 127000, 50)
    yield Measurement("vision", "", "sem bench vision --problems 100")
    yield bench("graph-groceries", "", "groceries", 56000, 30)
    arms = [path for path in sorted(Path(_CELLS).glob("*.yaml")) if "\nrobot:" in path.read_text()]
    for number, path in enumerate(arms):
        options = f"--workcell {path} --layout groceries"
        yield evaluate("arms", path.stem, options, 134000 + 1000 * number)
    yield bench("graph-ur5e", "", f"groceries --workcell {_CELLS}/ur5e.yaml", 133000, 30)
    yield bench("graph", "", "goals", 96100, 60)
    yield bench("faults", "", "faults", 71000, 200)
    yield Measurement("house", "", "python -m sem_house.benchmark --first-seed 63000")
    for case, options in (
        ("a clean log", "--first-seed 68000"),
        ("3% of its lines wrong", "--first-seed 69000 --corrupted 0.03"),
        ("through the graph", "--first-seed 66000 --goals 30 --graph"),
    ):
        yield Measurement("warehouse", case, f"python -m sem_warehouse.benchmark {options}")
    if "AMLGYM_PYTHON" in os.environ:
        yield Measurement("amlgym", "", "sem bench amlgym --amlgym $AMLGYM_PYTHON")
    yield bench("cells", "", "cells", 53100)
    for cell, goal in (
        ("pantry", "--layout groceries"),
        *((name, f"--task {_CELLS}/{name}.task.yaml") for name in ("no_tray", "shelf", "two_bins")),
        *((name, "--task C") for name in ("slick_bin", "sticky_bin", "sticky_tray")),
    ):
        yield evaluate("examples", cell, f"--workcell {_CELLS}/{cell}.yaml {goal}", 54000, 10)
    for name in ("near_bin", "tower"):
        yield evaluate("examples", name, f"--task {_CELLS}/{name}.task.yaml", 54000, 10)
    options = f"--workcell {_CELLS}/sticky_bin.yaml --out {folder}/adapted"
    yield Measurement("learning", "sticky_bin", f"sem learn {options}")
    for world, task, count in (
        ("ogbench-scene", "--task task4", 20),
        ("ogbench-cube-quadruple", "--task task5", 20),
        ("stick-button-5", "", 50),
        ("obstruction-4", "", 50),
    ):
        yield evaluate(
            "worlds", f"{world} {task[7:]}".strip(), f"--world {world} {task}", 67000, count
        )


def main(folder: Path, page: Path, tables: Sequence[str] = ()) -> None:
    """Measure what the folder does not have yet, and rewrite these tables, or else all."""
    folder.mkdir(parents=True, exist_ok=True)
    done: list[tuple[Measurement, dict[str, Any]]] = []
    for one in (one for one in _measurements(folder) if not tables or one.table in tables):
        path = folder / (re.sub(r"\W+", "_", one.command) + ".json")
        if not path.exists():
            atomic.write_file(path, json.dumps(_measure(one.command)).encode())
        done.append((one, json.loads(path.read_text())))
    atomic.write_file(page, filled(page.read_text(), done).encode())


def filled(text: str, done: list[tuple[Measurement, dict[str, Any]]]) -> str:
    """The page, with what stands between each `<!-- table NAME -->` and `<!-- end -->` replaced."""
    parts = {}
    for table in dict.fromkeys(one.table for one, _ in done):
        own = [(one, record) for one, record in done if one.table == table]
        rows = [row for one, record in own for row in _rows(one, record)]
        commands = "".join(f"    {' '.join(one.command.split())}\n" for one, _ in own)
        where = sorted({f"{record['commit']}, on {record['machine']}" for _, record in own})
        parts[table] = (
            f"{report.table(rows)}\n\n    # at {' and '.join(where)}\n{commands.rstrip()}"
        )
    return re.sub(
        r"(<!-- table (\S+) -->).*?(<!-- end -->)",
        lambda found: (
            f"{found[1]}\n\n{parts[found[2]]}\n\n{found[3]}" if found[2] in parts else found[0]
        ),
        text,
        flags=re.DOTALL,
    )


def _measure(command: str) -> dict[str, Any]:
    print(command, file=sys.stderr, flush=True)
    program, *words = map(os.path.expandvars, shlex.split(command))
    words = ["-m", "sem_cli.main", *words, "--json"] if program == "sem" else words
    commit, began = _output("git", "describe", "--always", "--dirty").strip(), time.monotonic()
    output = json.loads(_output(sys.executable, *words))
    seconds = time.monotonic() - began
    return {"commit": commit, "machine": _machine(), "seconds": seconds, "output": output}


def _output(*words: str) -> str:
    done = subprocess.run(words, stdout=subprocess.PIPE, text=True, timeout=_DEADLINE_S)
    if done.returncode:
        sys.exit(f"error: {shlex.join(words)} ended with status {done.returncode}")
    return done.stdout


def _machine() -> str:
    found = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    cores = len(os.sched_getaffinity(0))
    return f"{cores} core{'s' * (cores > 1)} of {found[1] if found else platform.machine()}"


def _rows(one: Measurement, record: dict[str, Any]) -> list[Row]:
    output, name = record["output"], {"case": one.case} if one.case else {}
    if "rows" in output:
        return [name | row for row in output["rows"]]
    if "verdict" in output:
        return [
            name | {"minutes": record["seconds"] / 60, "fit to plan with": output["verdict"]["fit"]}
        ]
    episodes, summary = output["episodes"], output["summary"]
    row: Row = name | cells.tally(episodes)
    if one.table not in ("camera", "wrist"):
        # Without a camera, success is the simulator's truth.
        del row["false successes"]
    if one.table == "worlds":
        del row["reflexes"], row["unplanned contacts"]
        return [row | {"median plan s": summary["median_plan_time_s"]}]
    if one.table == "everyday":
        row["tipped"] = sum(bool(episode["tipped"]) for episode in episodes)
    if one.table == "jobs":
        row["in ten steps"] = sum(e["success"] and len(e["steps"]) <= 10 for e in episodes)
    if one.table == "bowl":
        bowl = [any(step["skill"] in ("pour", "stack") for step in e["steps"]) for e in episodes]
        row["by the bowl"] = sum(
            used and e["success"] for used, e in zip(bowl, episodes, strict=True)
        )
    figures = {
        "cost": "mean_cost",
        "motion s": "mean_motion_s",
        "median plan s": "median_plan_time_s",
    }
    return [row | {column: summary[key] for column, key in figures.items()}]


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]), sys.argv[3:])

"""What the commands print."""

import json
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from sem_core import Array, InputError
from sem_core.errors import UnavailableError, error_from_code
from sem_core.support import drawing


def step_line(number: int, step: Mapping[str, Any]) -> str:
    """One step of a plan or an episode."""
    actual = f" (actual {step['cost']:.2f})" if "cost" in step else ""
    skill = "" if step["description"].startswith(f"{step['skill']}(") else f"{step['skill']}, "
    moved = f"; also moves {', '.join(step['bystanders'])}" if step.get("bystanders") else ""
    failed = f"; failed: {step['failure']}" if step.get("failure") else ""
    return (
        f"{number:2}. {step['description']:<36} {skill}cost {step['predicted_cost']:.2f}{actual}, "
        f"confidence {step['confidence']:.0%}{moved}{failed}"
    )


def conclude(summary: Mapping[str, Any], as_json: bool, already_shown: int | None = None) -> int:
    """Print a summary and return the exit status. The first steps may be `already_shown`."""
    if as_json:
        print(json.dumps(summary))
    else:
        if already_shown is None and summary.get("goal"):
            print(f"Goal: {summary['goal']}")
        for number, step in list(enumerate(summary["steps"], start=1))[already_shown:]:
            print(step_line(number, step))
        if summary["success"]:
            print(_closing_line(summary))
    for shift in summary.get("shifted", ()):
        print(f"note: {shift}", file=sys.stderr)
    if why := summary.get("not_recorded"):
        print(f"warning: {why}", file=sys.stderr)
    if summary["success"]:
        return 0
    print(f"error: {summary['error_msg']}", file=sys.stderr)
    return 2 if isinstance(error_from_code(summary["error_code"], ""), InputError) else 1


def table(rows: Sequence[Mapping[str, Any]]) -> str:
    """Rows with the same keys as a Markdown table."""

    def text(value: object) -> str:
        return f"{value:.3g}" if isinstance(value, float) and abs(value) < 1000 else f"{value}"

    cells = [list(rows[0]), *([text("-" if v is None else v) for v in r.values()] for r in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    return "\n".join(f"| {' | '.join(map(str.ljust, row, widths))} |" for row in cells)


def draw(path: str | None, pictures: Callable[[], Iterable[Array]]) -> None:
    """Write a GIF if one was asked for. Failing to costs only the GIF."""
    if path is not None:
        try:
            drawing.draw(Path(path), pictures)
            print(f"wrote {path}", file=sys.stderr)
        except UnavailableError as error:
            print(error, file=sys.stderr)


def _closing_line(summary: Mapping[str, Any]) -> str:
    if not summary["steps"]:
        return "the goal already holds; nothing to do"
    search = f"planned in {summary['plan_time_s']:.2f} s, {summary['expansions']} expansions"
    if "cost" not in summary:
        return f"predicted cost {summary['predicted_cost']:.2f}; {search}"
    costs = f"cost {summary['cost']:.2f} (predicted {summary['predicted_cost']:.2f})"
    motion = f", {summary['motion_s']:.1f} s of motion" if "motion_s" in summary else ""
    return f"goal reached: {costs}{motion}; {search}, {summary['replans']} replans"

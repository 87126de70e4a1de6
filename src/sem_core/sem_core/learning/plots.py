"""A run's progress as JSON and as a plot."""

import io
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sem_core.files import atomic


def write_progress(folder: Path, rounds: Sequence[dict[str, Any]]) -> None:
    """Write `progress.json` and, if tasks were evaluated, `progress.png`."""
    atomic.write_file(folder / "progress.json", json.dumps(rounds, indent=1).encode())
    if any(record["tasks"] for record in rounds):
        atomic.write_file(folder / "progress.png", progress_plot(rounds))


def progress_plot(rounds: Sequence[dict[str, Any]]) -> bytes:
    """Cost and success per round, with a line where each skill joined, as a PNG."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 7), layout="constrained")
    panels = {
        "mean_cost": "cost of successful plans",
        "success_rate": "open-loop success",
        "with_newest_skill": "success using the newest skill",
    }
    axes = figure.subplots(len(panels), sharex=True)
    tasks = dict.fromkeys(task for record in rounds for task in record["tasks"])
    for axis, (measure, label) in zip(axes, panels.items(), strict=True):
        for i, task in enumerate(tasks):
            values = [record["tasks"].get(task, {}).get(measure) for record in rounds]
            axis.plot(np.array(values, float), marker="os^vD"[i % 5], alpha=0.7, label=task)
        for record in rounds:
            if record["joined"]:
                axis.axvline(record["round"] - 0.3, color="grey", linestyle="--")
        axis.set_ylabel(label)
    for record in rounds:
        place = {"xy": (record["round"] - 0.3, 1.02), "xycoords": ("data", "axes fraction")}
        axes[0].annotate("\n".join(record["joined"]), fontsize=9, **place)
    axes[0].legend(title="task", ncols=len(tasks))
    axes[-1].set_xlabel("round")
    axes[-1].set_xticks(range(0, len(rounds), len(rounds) // 20 + 1))
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=90)
    return picture.getvalue()

"""Episodes as the cells of a table."""

from collections.abc import Mapping, Sequence
from typing import Any

from sem_cli.measure import Row
from sem_core.trials import statistics

Episodes = Sequence[Mapping[str, Any]]


def outcome(episodes: Episodes) -> Row:
    """Success and executed cost, each with its 95% interval."""
    return from_statistics(statistics(episodes))


def from_statistics(found: Mapping[str, Any]) -> Row:
    """The same, from episodes that have been summed up already."""
    low, high = found["success_interval"]
    return {
        "n": found["episodes"],
        "success": found["success_rate"],
        "interval": f"{low:.2f}-{high:.2f}",
        "cost": found["mean_cost"],
        "cost ±": found["cost_margin"],
    }


def timing(episodes: Episodes) -> Row:
    """Plan times. A search that timed out counts at its limit."""
    found = statistics(episodes)
    return {
        "median s": found["median_plan_time_s"],
        "p95 s": found["p95_plan_time_s"],
        "timed out": sum("time limit" in episode["error_msg"] for episode in episodes),
        "expansions": int(found["median_expansions"]),
    }


def cost_ratio(episodes: Episodes, baseline: Episodes) -> float | None:
    """Executed cost over the baseline's, on the problems that both solved."""
    both = [
        (a, b) for a, b in zip(episodes, baseline, strict=True) if a["success"] and b["success"]
    ]
    return sum(a["cost"] for a, _ in both) / sum(b["cost"] for _, b in both) if both else None

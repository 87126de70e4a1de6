"""The benchmarks and the paper's experiments. Each returns rows of a table."""

from typing import Any

Row = dict[str, Any]
SKILLS = ("pick_place", "tray_slide", "tray_sweep", "bin_tilt")
# Learning draws its scenes from other streams, so no seed from here on was trained on.
FIRST_SEED = 1000


def seeds(count: int) -> range:
    """The seeds of the first `count` problems."""
    return range(FIRST_SEED, FIRST_SEED + count)

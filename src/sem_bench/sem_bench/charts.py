"""A table's rows as a bar chart."""

import io
from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from sem_bench import Row


def bar_chart(rows: Sequence[Row], labels: int, columns: Sequence[str]) -> bytes:
    """A PNG of these columns; the first `labels` columns name each row."""
    figure = Figure(figsize=(7, 1.2 + 0.35 * len(rows)), layout="constrained")
    axis, height = figure.subplots(), 0.8 / len(columns)
    for i, column in enumerate(columns):
        values = np.array([row[column] for row in rows], float)
        axis.barh(np.arange(len(rows)) + i * height, values, height, label=column)
    names = [", ".join(f"{key} {row[key]}" for key in list(row)[:labels]) for row in rows]
    axis.set_yticks(np.arange(len(rows)) + 0.4 - height / 2, names)
    axis.invert_yaxis()
    if columns[0].endswith(" s"):
        axis.set_xscale("log")
    figure.legend(loc="outside upper center", ncols=len(columns))
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=90)
    return picture.getvalue()

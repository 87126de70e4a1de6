"""The benchmarks and the paper's experiments, at their smallest."""

import importlib.util

import pytest

from sem_bench import seeing
from sem_bench.results import Measurement, filled


@pytest.mark.long
def test_the_benchmark_compares_presets_and_marks_timeouts(sem):
    rows = sem.json("bench", "--problems", 1, "--timeout", 0.05)["rows"]
    assert [(row["preset"], row["timed out"]) for row in rows[:2]] == [("paper", 1), ("default", 0)]
    assert rows[1]["success"] == 1


@pytest.mark.long
def test_reproduce_writes_tables_and_plots_and_resumes(sem):
    words = ("reproduce", "blocks", "random-planner", "--tiny", "--out", "study")
    results = sem.json(*words)["experiments"]
    assert [row["success"] for row in results["blocks"]] == [1] * 5
    costs = [row["cost"] for row in results["blocks"][2:]]
    assert costs == sorted(costs, reverse=True)
    assert "paper's cost" in (sem.folder / "study/blocks.md").read_text()
    assert (sem.folder / "study/random-planner.png").stat().st_size
    # Even the plan times are the same, so nothing ran again.
    assert sem.json(*words)["experiments"] == results


def test_results_are_written_between_their_markers_and_nothing_else_changes():
    record = {"commit": "abc", "machine": "a box", "seconds": 120, "output": {"rows": [{"n": 3}]}}
    done = [(Measurement("poles", "", "sem bench poles"), record)]
    page = "kept\n<!-- table other -->stays<!-- end -->\n<!-- table poles -->old<!-- end -->\ntoo"
    text = filled(page, done)
    assert text.startswith("kept\n")
    assert text.endswith("\ntoo")
    assert "old" not in text
    assert "stays" in text
    assert "| 3 |\n\n    # at abc, on a box\n    sem bench poles" in text
    assert filled(text, done) == text


@pytest.mark.long
def test_a_can_that_is_swung_over_a_bottle_does_not_strike_it(sem):
    if not importlib.util.find_spec("kinder"):
        pytest.skip("the meshes come with `make examples`")
    (row,) = sem.json("bench", "meshes", "--first-seed", 88295, "--problems", 1)["rows"]
    assert (row["solved"], row["unplanned contacts"]) == ("1 of 1", 0)


@pytest.mark.long
def test_a_cube_that_peeps_out_beside_a_carton_is_not_left_out():
    assert [row["solved"] for row in seeing.hidden(range(114099, 114100))] == ["1 of 1"] * 2


@pytest.mark.long
def test_a_crumb_of_a_carton_is_not_taken_for_a_can():
    assert [row["solved"] for row in seeing.shifted(range(115012, 115013))] == ["1 of 1"]

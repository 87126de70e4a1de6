"""The fault campaign, with every node in a process of its own."""

import pytest

FAULTS = (
    "false successes",
    "sent while busy",
    "sent after interruption",
    "left running",
    "not in the run folder",
    "not published",
)


@pytest.mark.parametrize(
    ("first", "count", "solved"), [(2, 3, 1), pytest.param(0, 8, 5, marks=pytest.mark.long)]
)
def test_no_fault_makes_the_graph_unsafe_or_loses_an_execution(sem, first, count, solved):
    """Seeds 2 to 4 are an operator's goal, a robot in use, and `world_server` killed."""
    *_, total = sem.json("bench", "faults", "--first-seed", first, "--problems", count)["rows"]
    assert {name: total[name] for name in FAULTS} == dict.fromkeys(FAULTS, 0)
    assert (total["solved"], total["interrupted"]) == (solved, count - solved)
    assert total["actions"] > solved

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


@pytest.mark.long
def test_no_fault_makes_the_graph_unsafe_or_loses_an_execution(sem):
    """Each of the eight seeds meets another event, of which three interrupt the goal."""
    *_, total = sem.json("bench", "faults", "--first-seed", 0, "--problems", 8)["rows"]
    assert {name: total[name] for name in FAULTS} == dict.fromkeys(FAULTS, 0)
    assert (total["solved"], total["interrupted"]) == (5, 3)
    assert total["actions"] > 5

"""Runs one published learner on one domain, and Fast Downward on what it learned.

The interpreter that has those programs runs this file, which imports nothing of this project. It
reads its job as JSON, and writes its result to the file that the job names.
"""

import json
import sys
import time
from importlib import import_module
from pathlib import Path
from typing import Any


def plans_for(domain: str, problems: list[str], timeout: float) -> list[object]:
    """Return each problem's plan from Fast Downward, or why it has none."""
    reader, up = (import_module(f"unified_planning.{name}") for name in ("io", "shortcuts"))
    up.get_environment().error_used_name = False
    plans: list[object] = []
    for path in problems:
        with up.OneshotPlanner(name="fast-downward") as planner:
            found = planner.solve(reader.PDDLReader().parse_problem(domain, path), timeout=timeout)
        if found.plan is None:
            plans.append("time" if found.status.name == "TIMEOUT" else found.status.name)
        else:
            plans.append(
                [[a.action.name, *map(str, a.actual_parameters)] for a in found.plan.actions]
            )
    return plans


def main() -> None:
    """Do the job on standard input. With no `learner`, it plans in the domain as it is."""
    job: dict[str, Any] = json.load(sys.stdin)
    domain, seconds = job["domain"], 0.0
    if job["learner"]:
        learner = import_module("amlgym.algorithms").get_algorithm(job["learner"])
        bare = import_module("amlgym.util.util").empty_domain(domain)
        began = time.perf_counter()
        learned = learner.learn(bare, job["traces"])
        seconds, domain = time.perf_counter() - began, "learned.pddl"
        Path(domain).write_text(learned)
    result = {"learning_s": seconds, "plans": plans_for(domain, job["problems"], job["timeout"])}
    Path(job["out"]).write_text(json.dumps(result))


if __name__ == "__main__":
    main()

"""`sem bench amlgym`. Every plan is judged in the true domain, by unified-planning's validator."""

import json
import statistics
import subprocess
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from sem_bench import Row
from sem_bench.amlgym.ours import learn_and_plan
from sem_core import InputError

_OURS, _EXPORTED, _PEERS = "ours", "ours, exported to Fast Downward", ("SAM", "OffLAM")
# One of its files is malformed.
_LEFT_OUT = "visitall"
_PEER_S = 900
_FOLDER = "import importlib.util as u; print(u.find_spec('amlgym').submodule_search_locations[0])"


def compare(python: str | None, count: int | None, timeout: float) -> Iterator[Row]:
    """Yield a row for each learner. `python` is an interpreter that has AMLGym installed."""
    if not python:
        raise InputError("--amlgym names a Python that has the amlgym package installed")
    folder = Path(_output([python, "-c", _FOLDER]).strip(), "benchmarks")
    results: dict[str, list[dict[str, Any]]] = {name: [] for name in (_OURS, _EXPORTED, *_PEERS)}
    for own in sorted(p for p in (folder / "problems/solving").iterdir() if p.name != _LEFT_OUT):
        domain, problems = folder / f"domains/{own.name}.pddl", sorted(own.glob("*.pddl"))[:count]
        traces = sorted((folder / "trajectories/learning" / own.name).iterdir())
        found = {_OURS: (ours := learn_and_plan(domain, traces, problems, timeout))}
        for learner in (_EXPORTED, *_PEERS):
            text = ours["domain"] if learner == _EXPORTED else domain.read_text()
            name = "" if learner == _EXPORTED else learner
            found[learner] = _peer(python, name, text, traces, problems, timeout)
        found[_EXPORTED]["learning_s"] = ours["learning_s"]
        for learner, result in found.items():
            pairs = zip(problems, result["plans"], strict=True)
            results[learner].append(result | {"ends": [judged(domain, *pair) for pair in pairs]})
        solved = {n: sum(isinstance(e, int) for e in r[-1]["ends"]) for n, r in results.items()}
        print(own.name, solved, file=sys.stderr, flush=True)
    ends = {name: [e for result in own for e in result["ends"]] for name, own in results.items()}
    by_all = [all(isinstance(e, int) for e in each) for each in zip(*ends.values(), strict=True)]
    for learner, every in ends.items():
        lengths = [end for end, shared in zip(every, by_all, strict=True) if shared]
        yield {
            "learner": learner,
            "solved": f"{sum(isinstance(end, int) for end in every)} of {len(every)}",
            "false plans": every.count("false"),
            "out of time": every.count("time"),
            "mean steps, where all solved": statistics.fmean(lengths) if lengths else None,
            "longest learning s": max(result["learning_s"] for result in results[learner]),
        }


def judged(domain: Path, problem: Path, plan: Any) -> int | str:
    """Return a valid plan's length, `false` for an invalid one, or else why there is none."""
    if isinstance(plan, str):
        return plan
    from unified_planning.engines import SequentialPlanValidator
    from unified_planning.io import PDDLReader
    from unified_planning.plans import ActionInstance, SequentialPlan

    true, steps = PDDLReader().parse_problem(str(domain), str(problem)), []
    for name, *arguments in plan:
        # An exported action's further parameters come after its own.
        own = arguments[: len(true.action(name).parameters)]
        steps.append(ActionInstance(true.action(name), list(map(true.object, own))))
    valid = SequentialPlanValidator().validate(true, SequentialPlan(steps)).status.name == "VALID"
    return len(steps) if valid else "false"


def _peer(
    python: str,
    learner: str,
    domain: str,
    traces: Sequence[Path],
    problems: Sequence[Path],
    timeout: float,
) -> dict[str, Any]:
    with TemporaryDirectory() as folder:
        Path(folder, "domain.pddl").write_text(domain)
        job = {"learner": learner, "domain": "domain.pddl", "out": "out.json", "timeout": timeout}
        job |= {"traces": list(map(str, traces)), "problems": list(map(str, problems))}
        _output([python, "-P", str(Path(__file__).with_name("peers.py"))], json.dumps(job), folder)
        return dict(json.loads(Path(folder, "out.json").read_text()))


def _output(command: Sequence[str], given: str = "", folder: str | None = None) -> str:
    try:
        done = subprocess.run(
            command, input=given, cwd=folder, capture_output=True, text=True, timeout=_PEER_S
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise InputError(f"cannot run {command[0]}: {error}") from None
    if done.returncode:
        raise InputError(f"{command[0]} cannot run AMLGym: {done.stderr.strip()[-300:]}")
    return done.stdout

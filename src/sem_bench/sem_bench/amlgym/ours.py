"""Learns one domain from its traces and its bare signature, and plans for its problems."""

import json
import re
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from sem_core import NoPlanError, PddlWorld, Settings, load_planner
from sem_core.learning.config import load_config
from sem_core.learning.loop import Learner
from sem_core.pddl.semantics import Situation
from sem_core.pddl.writing import domain_text
from sem_core.workers import open_workers


def learn_and_plan(
    domain: Path, traces: Sequence[Path], problems: Sequence[Path], timeout: float
) -> dict[str, Any]:
    """Return the seconds that learning took, each problem's plan, and the rules as PDDL."""
    world = PddlWorld(domain)
    bare = [replace(action, phases=[([], [])], duration=None) for action in world.pddl.actions]
    world.name, world.pddl = domain.stem, replace(world.pddl, actions=bare)
    with TemporaryDirectory() as folder, open_workers(1, None) as workers:
        log, run = Path(folder, "log.jsonl"), Path(folder, "run")
        log.write_text("".join(line for trace in traces for line in log_lines(world, trace)))
        began = time.perf_counter()
        Learner(load_config(None, world), run, world, workers, logs=[log]).run()
        seconds, planner = time.perf_counter() - began, load_planner(world, run)
    plans: list[object] = []
    for own in map(world.with_problem, problems):
        try:
            plan = planner.plan(
                own.start(own.tasks()[0], 0), own.tasks()[0], 0, Settings(timeout=timeout)
            )
            plans.append([[step.skill, *step.arguments] for step in plan.steps])
        except NoPlanError as error:
            plans.append("time" if error.plan_time_s >= timeout else str(error))
    return {
        "learning_s": seconds,
        "plans": plans,
        "domain": domain_text(world, planner.model.rules),
    }


def log_lines(world: PddlWorld, trace: Path) -> Iterator[str]:
    """Yield a trace's steps as lines of a log, each object of the narrowest type that fits."""
    pddl, entries = world.pddl, re.split(r"\(:(?:state|action)", trace.read_text().lower())[1:]
    parts = [[tuple(atom.split()) for atom in re.findall(r"\(([^()]+)\)", e)] for e in entries]
    states, steps = parts[::2], [atoms[0] for atoms in parts[1::2]]
    actions = {action.name: [kind for _, kind in action.parameters] for action in pddl.actions}
    uses = [(atom, pddl.predicates[atom[0]]) for state in states for atom in state]
    objects = dict(pddl.constants)
    for (_, *names), types in [*uses, *((step, actions[step[0]]) for step in steps)]:
        for name, kind in zip(names, types, strict=True):
            if kind in pddl.subtypes(objects.setdefault(name, kind)):
                objects[name] = kind
    scenes = []
    for atoms in states:
        state = world.state_of(Situation(pddl, objects, dict.fromkeys(atoms, 1.0)))
        scenes.append({"objects": state.objects(), "relations": state.relations})
    for (skill, *params), start, final in zip(steps, scenes, scenes[1:], strict=False):
        line = {"skill": skill, "params": params, "start": start, "final": final, "cost": 1}
        yield json.dumps(line) + "\n"

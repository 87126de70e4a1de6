"""`sem bench` and `sem sim-check`."""

import json
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path

from sem_bench import Row, any_cell, everyday, objects, search, seeing, throughput
from sem_cli import report
from sem_cli.parser import GRAPH_PARTS
from sem_core import InputError
from sem_core.models.versions import load_models
from sem_tabletop import Workcell
from sem_tabletop.sim.backends import open_backend
from sem_tabletop.sim.conformance import check_backend
from sem_tabletop.world import Tabletop

_EVERYDAY: dict[str, Callable[[range], Iterator[Row]]] = {
    "meshes": everyday.meshes,
    "poles": seeing.poles,
    "hidden": seeing.hidden,
    "shifted": seeing.shifted,
    "grocery-plans": partial(everyday.first_plans, layout="groceries"),
    "carton-plans": partial(everyday.first_plans, layout="cartons"),
}


def bench(args: Namespace) -> None:
    """Run one part of the benchmark."""
    if args.workcell and args.part != "groceries":
        raise InputError("--workcell is only for the part groceries")
    world = Tabletop()
    setup = search.Bench(world, load_models(world, args.models), args.problems, args.timeout)
    if args.part == "stops":
        from sem_bench.stops import cancels

        rows = list(cancels(setup, args.first_seed))
    elif args.part == "faults":
        from sem_bench.faults.campaign import campaign

        rows = list(campaign(_seeds(args)))
    elif args.part == "amlgym":
        from sem_bench.amlgym.comparison import compare

        rows = list(compare(args.amlgym, args.problems, args.timeout or 10.0))
    elif args.part == "cells":
        rows = list(any_cell.generated_cells(_seeds(args), load_models(world, args.models)))
    elif args.part in ("objects", "seen-objects"):
        folder = args.meshes and Path(args.meshes)
        part = objects.objects if args.part == "objects" else objects.seen_objects
        rows = list(part(folder, _seeds(args), load_models(world, args.models)))
    elif args.part in _EVERYDAY:
        rows = list(_EVERYDAY[args.part](_seeds(args)))
    elif args.part == "intrusions":
        from sem_bench.goals import intrusions

        rows = list(intrusions(_seeds(args), args.models or ""))
    elif args.part == "groceries":
        rows = [_groceries(args)]
    elif args.part in GRAPH_PARTS:
        rows = list(_graph(setup, args))
    elif args.part == "vision":
        from sem_bench.vision import vision

        rows = list(vision(setup))
    else:
        rows = list(getattr(search if hasattr(search, args.part) else throughput, args.part)(setup))
    print(json.dumps({"part": args.part, "rows": rows}) if args.json else report.table(rows))


def sim_check(args: Namespace) -> int:
    """Run the conformance suite on one back end."""
    cell = Workcell.load(args.workcell)
    with closing(open_backend(args.backend, cell, threads=2)) as backend:
        findings = check_backend(backend, cell)
    passed, rows = all(f.passed for f in findings), [vars(finding) for finding in findings]
    print(json.dumps({"success": passed, "checks": rows}) if args.json else report.table(rows))
    return 0 if passed else 1


def _seeds(args: Namespace) -> range:
    return range(args.first_seed, args.first_seed + (args.problems or 100))


def _groceries(args: Namespace) -> Row:
    from sem_bench.goals import goals
    from sem_planner_ros.bringup.simulation import simulation

    given = {"layout": "groceries", "models": args.models or "", "workcell": args.workcell or ""}
    world = replace(everyday.kitchen(), cell=Workcell.load(args.workcell or "kitchen"))
    with simulation(given) as (client, _):
        return goals(client, world, "groceries", _seeds(args))


def _graph(setup: search.Bench, args: Namespace) -> Iterator[Row]:
    from sem_bench.goals import messy_goals
    from sem_bench.graph import detector_errors, plan_latency
    from sem_planner_ros.bringup.simulation import simulation

    with simulation({"models": args.models or ""}) as (client, supervisor):
        if args.part == "graph":
            yield from plan_latency(setup, client, supervisor)
        elif args.part == "goals":
            yield from messy_goals(setup, client, args.first_seed)
        else:
            yield from detector_errors(setup, client, args.faults)

"""`sem reproduce`."""

import json
from argparse import Namespace
from pathlib import Path

from sem_bench import learning_experiments as learning
from sem_bench import planning_experiments as planning
from sem_bench.charts import bar_chart
from sem_bench.study import Study
from sem_cli import report
from sem_cli.learning import Bars
from sem_core.errors import UnknownNameError
from sem_core.workers import open_workers

# Each experiment, how many of its columns name a row, and the columns to draw.
_EXPERIMENTS = {
    "lifelong": (learning.lifelong, 2, ("cost", "paper's cost")),
    "plan-time": (planning.plan_time, 3, ("median s", "paper's s")),
    "simulator": (planning.simulator, 1, ("ratio", "paper's ratio")),
    "data": (learning.data, 2, ("success",)),
    "random-planner": (planning.random_planner, 3, ("median s", "paper's s")),
    "latent": (learning.latent, 2, ("cost",)),
    "preconditions": (learning.preconditions, 1, ("success", "paper's success")),
    "blocks": (planning.blocks, 3, ("cost", "paper's cost")),
}


def reproduce(args: Namespace) -> None:
    """Write NAME.md, NAME.json and NAME.png for each experiment."""
    for name in set(args.experiments) - set(_EXPERIMENTS):
        raise UnknownNameError("experiment", name, _EXPERIMENTS)
    results = {}
    with open_workers(args.workers, args.ray_address) as workers:
        study = Study(Path(args.out), workers, args.tiny, Bars())
        for name in args.experiments or _EXPERIMENTS:
            experiment, labels, columns = _EXPERIMENTS[name]
            results[name] = rows = list(experiment(study))
            text = f"{experiment.__doc__}\n\n{report.table(rows)}\n"
            study.write(f"{name}.md", text.encode())
            study.write(f"{name}.json", json.dumps(rows, indent=1).encode())
            study.write(f"{name}.png", bar_chart(rows, labels, columns))
            if not args.json:
                print(f"{name}: {text}", flush=True)
    if args.json:
        print(json.dumps({"experiments": results}))

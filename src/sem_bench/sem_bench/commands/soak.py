"""`sem soak`."""

import json
from argparse import Namespace

from sem_bench import graph
from sem_cli import inputs
from sem_planner_ros.bringup.simulation import simulation
from sem_planner_ros.messages import messages_of
from sem_tabletop import Tabletop

_ALLOWED_GROWTH = 0.2


def soak(args: Namespace) -> int:
    """Fails if a goal does, or if the time per goal or the memory has grown by over 20%."""
    world = Tabletop()
    inputs.task(args, world)
    fields = messages_of(world).task_fields(inputs.task_name(args, world))
    given = {name: getattr(args, name) for name in ("blocks", "models") if getattr(args, name)}
    with simulation(given) as (client, supervisor):
        found = graph.soak(client, supervisor, fields, args.goals)
    growth = max(found["seconds_change"], found["mb_change"])
    found = {"success": not found["failures"] and growth <= _ALLOWED_GROWTH, **found}
    lines = (f"{k}: {round(v, 3) if isinstance(v, float) else v}" for k, v in found.items())
    print(json.dumps(found) if args.json else "\n".join(lines))
    return 0 if found["success"] else 1

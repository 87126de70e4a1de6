"""A simulated graph that lasts for one command."""

import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from sem_core.errors import UnavailableError
from sem_planner_ros.bringup import graph
from sem_planner_ros.bringup.supervisor import Supervisor, private_domain
from sem_planner_ros.client import Client, connected

_AS_FAST_AS_POSSIBLE = 50.0


@contextmanager
def simulation(arguments: Mapping[str, object]) -> Iterator[tuple[Client, Supervisor]]:
    """It runs apart from any other graph, and leaves nothing behind."""
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile() as log, private_domain():
        given = {"time_scale": _AS_FAST_AS_POSSIBLE, "run_dir": folder, **arguments}
        options = graph.checked_options(True, given)
        names = [node.name for node in graph.nodes(options)]
        print(f"starting {', '.join(names)}", file=sys.stderr)
        connection = connected(options.namespace, world=options.chosen_world())
        with Supervisor(options, log) as supervisor, connection as client:
            try:
                client.await_ready(names, supervisor.check_alive)
            except UnavailableError:
                log.seek(0)
                print(log.read().decode(errors="replace")[-4000:], file=sys.stderr)
                raise
            yield client, supervisor

"""Deliveries through a real graph, on a ROS domain of their own."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from sem_msgs.action import SolveTask

from sem_planner_ros.bringup import graph
from sem_planner_ros.bringup.supervisor import Supervisor, private_domain
from sem_planner_ros.client import GOAL_S, Client, connected
from sem_warehouse.benchmark import Delivery, Result
from sem_warehouse.server import WarehouseServer


@contextmanager
def running(models: Path, first: Delivery) -> Iterator[tuple[Client, WarehouseServer]]:
    """Start the stand-in robot and a real graph."""
    with ExitStack() as stack:
        stack.enter_context(private_domain())
        given = {"world": "warehouse", "models": str(models)}
        given["run_dir"] = stack.enter_context(TemporaryDirectory())
        options = graph.checked_options(False, given)
        supervisor = stack.enter_context(Supervisor(options))
        client = stack.enter_context(connected())
        server = WarehouseServer(first.site, first.start)
        stack.callback(server.destroy_node)
        (spinner := threading.Thread(target=server.spin, daemon=True)).start()
        stack.callback(spinner.join, 10)
        stack.callback(server.stopping.set)
        client.await_ready([node.name for node in graph.nodes(options)], supervisor.check_alive)
        yield client, server


def through_graph(models: Path, seeds: range) -> Iterator[Result]:
    """Yield how each delivery went. The robot is put on that delivery's map first."""
    with running(models, Delivery.drawn(seeds[0])) as (client, server):
        for delivery in map(Delivery.drawn, seeds):
            server.site, server.now, server.failures = delivery.site, delivery.start, []
            end = client.solve.result(SolveTask.Goal(goal=delivery.goal), GOAL_S)
            reached = (
                delivery.wanted.items() <= dict(server.now.totes).items() and not end.error_code
            )
            over = end.cost / delivery.optimum - 1
            yield Result(reached, server.failures, len(end.steps), over, end.plan_time_s)

"""`sem view`."""

import socket
import sys
import threading
from argparse import Namespace
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress

from visualization_msgs.msg import MarkerArray

from sem_cli.page import Page
from sem_core import InputError
from sem_planner_ros.client import spinning
from sem_ros_util.node import LATCHED


def view(args: Namespace) -> None:
    """Show a graph until interrupted."""
    with suppress(KeyboardInterrupt), shown(args.host, args.port, args.namespace):
        threading.Event().wait()


@contextmanager
def shown(host: str, port: int, namespace: str) -> Iterator[None]:
    """Its node has two subscriptions, and no client of any action or service."""
    try:
        socket.create_server((host, port)).close()
    except (OSError, OverflowError) as error:
        raise InputError(
            f"cannot listen on {host}:{port} ({error}); choose another --port"
        ) from None
    with closing(Page(host, port)) as page, spinning(namespace) as node:

        def subscribe() -> None:
            node.create_subscription(
                MarkerArray, "plan_markers", lambda m: page.show_plan(m.markers), LATCHED
            )
            node.create_subscription(
                MarkerArray, "robot_markers", lambda m: page.show_robot(m.markers), 1
            )

        node.call_soon(subscribe)
        print(f"open http://{host}:{page.port}", file=sys.stderr, flush=True)
        yield

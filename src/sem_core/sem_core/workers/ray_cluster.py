"""Jobs on a Ray cluster."""

import ipaddress
import os
import socket
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import Any

from sem_core.errors import InputError, SemError, UnavailableError
from sem_core.workers.base import RETRIES, Result, Workers, keep_from_live_nodes

_CONNECT_S = 5.0
_JOBS_PER_CPU = 4
_CLIENT = "ray://"
_NEEDS_A_NODE = ". HOST:PORT needs a node of that cluster on this machine; from outside it, use ray://HOST:10001"


class RayWorkers(Workers):
    """Joins a running cluster, whose nodes all have this package and its plugins installed.

    Ray reruns the jobs of a node that dies; results are stored by this process alone.
    """

    def __init__(self, address: str) -> None:
        loopback = _reachable(address).is_loopback
        os.environ.setdefault("RAY_USAGE_STATS_ENABLED", "0")
        if loopback:
            # Without this, Ray swaps a loopback address for the machine's public one.
            os.environ.setdefault("RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER", "0")
        try:
            import ray
        except ImportError:
            raise InputError("a Ray cluster needs Ray: install sem-planner's [ray] extra") from None
        self._ray: Any = ray
        hint = "" if address.startswith(_CLIENT) else _NEEDS_A_NODE
        try:
            ray.init(address, log_to_driver=False, logging_level="ERROR")
        except (
            ConnectionError,
            ImportError,
            RuntimeError,
            ValueError,
            ray.exceptions.RayError,
        ) as error:
            # The client server sends its own traceback, which ends with the cause.
            cause = str(error).strip().rpartition("\n")[2] if "Traceback" in str(error) else error
            raise UnavailableError(
                f"cannot join the Ray cluster at {address}: {cause}{hint}"
            ) from None
        self._run = ray.remote(max_retries=RETRIES)(_run)

    def map(self, function: Callable[[Any], Result], jobs: Sequence[Any]) -> Iterator[Result]:
        """On the cluster, with results in the order of the jobs."""
        ray = self._ray
        submitted = (self._run.remote(function, job) for job in jobs)
        window = _JOBS_PER_CPU * max(1, int(ray.cluster_resources().get("CPU", 1)))
        running = deque(islice(submitted, window))
        try:
            while running:
                self._wait_until(lambda: ray.wait([running[0]], timeout=0.2)[0])
                yield ray.get(running.popleft(), timeout=600)
                running.extend(islice(submitted, 1))
        except ray.exceptions.RayError as error:
            cause = getattr(error, "cause", None)
            if isinstance(cause, SemError):
                raise cause from None
            reason = repr(cause) if cause else str(error).splitlines()[0]
            raise UnavailableError(f"a job on the Ray cluster failed: {reason}") from None
        finally:
            for job in running:
                ray.cancel(job)

    def close(self) -> None:
        """Leave the cluster, which keeps running."""
        self._ray.shutdown()


def _run(function: Callable[[Any], Result], job: object) -> Result:
    keep_from_live_nodes()
    return function(job)


def _reachable(address: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address:
    """Ray itself would retry a wrong address for many minutes."""
    host, _, port = address.removeprefix(_CLIENT).rpartition(":")
    if not (host and port.isdecimal() and int(port) < 65536):
        raise InputError(f"a Ray address is HOST:PORT or ray://HOST:PORT, not {address!r}")
    try:
        with socket.create_connection((host.strip("[]"), int(port)), _CONNECT_S) as connection:
            return ipaddress.ip_address(connection.getpeername()[0])
    except OSError as error:
        raise InputError(f"no Ray cluster answers at {address}: {error}") from None

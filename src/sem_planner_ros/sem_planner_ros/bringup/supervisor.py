"""Runs the graph's processes, for machines without `launch_ros`."""

import fcntl
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, Any, Self

import yaml

from sem_core import InputError
from sem_core.errors import UnavailableError
from sem_planner_ros.bringup import graph
from sem_planner_ros.options import Options
from sem_ros_util import PARENT_VARIABLE

_STOP_S = 8.0
# Higher domains' ports fall into the range that Linux hands out at random.
_PRIVATE_DOMAINS = range(60, 100)


class _TextInQuotes(yaml.SafeDumper):
    """ROS takes more bare words for booleans and numbers than YAML does."""


_TextInQuotes.add_representer(
    str, lambda dumper, text: dumper.represent_scalar("tag:yaml.org,2002:str", text, '"')
)


class Supervisor:
    """Each node also watches this process, and ends if it is killed."""

    def __init__(self, options: Options, output: IO[Any] | None = None) -> None:
        self.options, self._output = options, output
        self.processes: dict[str, subprocess.Popen[bytes]] = {}
        self._died: dict[str, float] = {}
        self._folder = tempfile.TemporaryDirectory(prefix="sem-graph-")
        self._parameters = Path(self._folder.name) / "parameters.yaml"
        sections = {
            f"/**/{node.name}": {"ros__parameters": graph.parameters(node, options)}
            for node in graph.nodes(options)
        }
        self._parameters.write_text(yaml.dump(sections, Dumper=_TextInQuotes))

    def __enter__(self) -> Self:
        for node in graph.nodes(self.options):
            self.start(node.name)
        return self

    def __exit__(self, *_: object) -> None:
        last = {node.name for node in graph.nodes(self.options) if node.stops_last}
        first = self.processes.keys() - last
        for names in (first, self.processes.keys() - first):
            self._stop([self.processes[name] for name in names])
        self._folder.cleanup()

    def start(self, name: str) -> None:
        """Start one node."""
        node = next(node for node in graph.nodes(self.options) if node.name == name)
        space = "/" + self.options.namespace.strip("/")
        command = [sys.executable, "-m", node.module, "--ros-args"]
        command += ["--params-file", str(self._parameters), "-r", f"__ns:={space}"]
        variables = (
            os.environ | graph.environment(self.options) | {PARENT_VARIABLE: str(os.getpid())}
        )
        self.processes[name] = subprocess.Popen(
            [*command, "--disable-external-lib-logs"],
            env=variables,
            stdin=subprocess.DEVNULL,
            stdout=self._output or sys.stderr,
            stderr=self._output,
            process_group=0,
        )

    def respawn(self) -> None:
        """Restart the nodes that have been dead for a moment. Call it often."""
        for name, process in list(self.processes.items()):
            if process.poll() == 2:
                raise InputError(f"{name} refused its parameters")
            if process.returncode is None:
                continue
            if name not in self._died:
                print(f"{name} ended ({process.returncode}); restarting it", file=sys.stderr)
            if (
                time.monotonic() - self._died.setdefault(name, time.monotonic())
                > graph.RESPAWN_DELAY_S
            ):
                del self._died[name]
                self.start(name)

    def check_alive(self) -> None:
        """Raise if a node has ended."""
        for name, process in self.processes.items():
            if process.poll() is not None:
                raise UnavailableError(f"{name} ended with status {process.returncode}")

    def _stop(self, processes: list[subprocess.Popen[bytes]]) -> None:
        for process in processes:
            process.send_signal(signal.SIGTERM)
        deadline = time.monotonic() + _STOP_S
        for process in processes:
            with suppress(subprocess.TimeoutExpired):
                process.wait(max(0, deadline - time.monotonic()))
            process.kill()
            process.wait(_STOP_S)


@contextmanager
def private_domain() -> Iterator[None]:
    """Put this process and its children on a loopback ROS domain that no other run is using."""
    with ExitStack() as stack:
        for domain in _PRIVATE_DOMAINS:
            path = Path(tempfile.gettempdir()) / f"sem-domain-{os.getuid()}-{domain}.lock"
            if str(domain) != os.environ.get("ROS_DOMAIN_ID"):
                with suppress(OSError):
                    fcntl.flock(stack.enter_context(open(path, "a")), fcntl.LOCK_EX | fcntl.LOCK_NB)
                    break
        else:
            raise UnavailableError("every private ROS domain is taken by another simulation")
        os.environ.update(ROS_DOMAIN_ID=str(domain), ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST")
        os.environ.pop("ROS_STATIC_PEERS", None)
        yield

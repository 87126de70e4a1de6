"""The planner's end of the pipe."""

import os
import select
import subprocess
import tempfile
import time
import weakref
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from sem_core import Array
from sem_core.errors import InputError, UnavailableError
from sem_tabletop.sim.backend import Backend, Rollout, Trace
from sem_tabletop.sim.pipe import protocol
from sem_tabletop.sim.pipe.scene import describe_scene
from sem_tabletop.workcell import Workcell

_START_S = 180.0
_SECONDS_PER_STEP = 0.02


class PipeBackend(Backend):
    """Starts `command` as a worker, and sends it batches."""

    def __init__(
        self, cell: Workcell, name: str, command: Sequence[str], variables: Mapping[str, str]
    ) -> None:
        self._name = name
        self._folder = tempfile.TemporaryDirectory(prefix="sem-scene-")
        self._log = Path(self._folder.name) / "worker.log"
        pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
        try:
            with open(self._log, "wb") as log:
                self._process = subprocess.Popen(command, env=variables, stderr=log, **pipes)
        except OSError as error:
            raise UnavailableError(f"cannot start {command[0]}: {error.strerror}") from None
        self._end = weakref.finalize(self, _end, self._process, self._folder)
        assert self._process.stdin
        assert self._process.stdout
        self._requests, self._replies = self._process.stdin.fileno(), self._process.stdout.fileno()
        os.set_blocking(self._requests, False)
        self._exchange(describe_scene(cell, Path(self._folder.name)), [], _START_S)

    def run(self, rollouts: Sequence[Rollout]) -> list[Trace]:
        """One request, and one reply."""
        for item in (item for rollout in rollouts for item in rollout.bodies.items if item):
            raise InputError(
                f"the {self._name} back end simulates plain blocks only, and not the {item.label} "
                f"(a {item.shape} of {item.mass:g} kg); use the mujoco back end"
            )
        arrays = [array for rollout in rollouts for array in (rollout.snapshot, rollout.targets)]
        seconds = _START_S + _SECONDS_PER_STEP * sum(len(rollout.targets) for rollout in rollouts)
        header = {"bodies": [vars(rollout.bodies) | {"items": ()} for rollout in rollouts]}
        reply = self._exchange(header, arrays, seconds)
        return list(map(Trace, reply[::2], reply[1::2]))

    def close(self) -> None:
        """End the worker."""
        self._end()

    def _exchange(self, header: dict[str, Any], arrays: list[Array], seconds: float) -> list[Array]:
        if not self._end.alive:
            raise UnavailableError(f"the {self._name} worker has ended")
        self._deadline = time.monotonic() + seconds
        try:
            self._write(protocol.encode(header, arrays))
            reply, frames = protocol.decode(self._read)
        except TimeoutError:
            reply = {"error": f"it gave no answer in {seconds:.0f} s"}
        except (EOFError, OSError, ValueError):
            last = self._log.read_text(errors="replace").strip().splitlines()[-1:]
            reply = {"error": f"it ended without an answer. {''.join(last)}".strip()}
        if "error" in reply:
            self.close()
            raise UnavailableError(f"the {self._name} worker failed: {reply['error']}")
        return frames

    def _write(self, content: bytes) -> None:
        left = memoryview(content)
        while left:
            self._await([], [self._requests])
            left = left[os.write(self._requests, left) :]

    def _read(self, count: int) -> bytes:
        content = bytearray()
        while len(content) < count:
            self._await([self._replies], [])
            if not (chunk := os.read(self._replies, count - len(content))):
                break
            content += chunk
        return bytes(content)

    def _await(self, readable: list[int], writable: list[int]) -> None:
        if not any(
            select.select(readable, writable, [], max(0, self._deadline - time.monotonic()))
        ):
            raise TimeoutError


def _end(process: subprocess.Popen[bytes], folder: tempfile.TemporaryDirectory[str]) -> None:
    with process:
        process.kill()
    folder.cleanup()

"""Messages between the planner and a physics worker. Valid on Python 3.8; needs only NumPy.

A message is a little-endian 8-byte length and then an .npz archive, read without pickle. The
archive's `header` is JSON. The first request is the scene; each later one is a batch of rollouts.
Each gets one reply, whose header has `error` if it failed.
"""

from __future__ import annotations

import io
import json
import os
import struct
from typing import Any, Callable, Sequence

import numpy as np

VERSION = 3
_LENGTH = struct.Struct("<Q")
_LARGEST = 2**32


def encode(header: dict[str, Any], arrays: Sequence[Any] = ()) -> bytes:
    """One message."""
    archive = io.BytesIO()
    np.savez(archive, *arrays, header=np.frombuffer(json.dumps(header).encode(), np.uint8))
    return _LENGTH.pack(archive.tell()) + archive.getvalue()


def decode(read: Callable[[int], bytes]) -> tuple[dict[str, Any], list[Any]]:
    """The next message; `read` returns fewer bytes than asked for only at the stream's end."""

    def exactly(count: int) -> bytes:
        content = read(count) if count < _LARGEST else b""
        if len(content) < count:
            raise EOFError
        return content

    content = exactly(_LENGTH.unpack(exactly(_LENGTH.size))[0])
    with np.load(io.BytesIO(content), allow_pickle=False) as archive:
        arrays = [archive[f"arr_{i}"] for i in range(len(archive.files) - 1)]
        return json.loads(archive["header"].tobytes()), arrays


def serve(start: Callable[[dict[str, Any]], Callable[[list[Any]], list[Any]]]) -> None:
    """Be a worker until standard input closes.

    `start` takes the scene and returns a function from (snapshot, bodies, targets) rollouts to
    pairs of arrays: the `frames` and `sensed` of each one's `Trace`.
    """
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    # Engines print to standard output, which must carry nothing but replies.
    os.dup2(2, 1)
    run = None
    while True:
        try:
            header, arrays = decode(requests.read)
        except EOFError:
            return
        try:
            traces: list[Any] = []
            if run is None:
                if header["version"] != VERSION:
                    raise ValueError(f"protocol {header['version']}, but the worker has {VERSION}")
                run = start(header)
            else:
                traces = run(list(zip(arrays[::2], header["bodies"], arrays[1::2])))
            replies.write(encode({}, [array for trace in traces for array in trace]))
        except Exception as error:
            replies.write(encode({"error": f"{type(error).__name__}: {error}"}))
        replies.flush()

"""The messages of one type in a rosbag2 recording, still serialized.

Other topics are never interpreted. Jazzy's recorder stores definitions for service events and
action feedback that no parser of messages accepts, and they must not cost us the executions.
"""

import os
import re
import sqlite3
from collections.abc import Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from io import BytesIO
from pathlib import Path
from tempfile import NamedTemporaryFile
from typing import IO, Any

import zstandard
from mcap.exceptions import EndOfFile
from mcap.records import Channel, Chunk, McapRecord, Message, Schema
from mcap.stream_reader import StreamReader, breakup_chunk
from mcap.writer import MCAP0_MAGIC

from sem_core.errors import InputError

_BLOCK = 1024 * 1024


@dataclass
class BagReader:
    """Reads a bag's files one by one, and so needs neither `metadata.yaml` nor an index.

    Attributes:
        message_type: The type that is wanted, such as `sem_msgs/msg/Execution`.
        topics: Every topic that has been seen so far.
        cut_files: The files that turned out to have been cut off, as by a power cut.
    """

    message_type: str
    topics: set[str] = field(default_factory=set)
    cut_files: list[Path] = field(default_factory=list)

    def messages(self, path: Path) -> Iterator[tuple[str, bytes]]:
        """Yield the type's definition and the data of each message in a folder or a file."""
        for file in _files(path) if path.is_dir() else [path]:
            with ExitStack() as stack:
                plain = file
                if file.suffix == ".zstd":
                    plain = Path(stack.enter_context(NamedTemporaryFile()).name)
                    with open(file, "rb") as packed, open(plain, "wb") as unpacked:
                        zstandard.ZstdDecompressor().copy_stream(packed, unpacked)
                is_mcap = file.name.removesuffix(".zstd").endswith(".mcap")
                for definition, data in self._mcap(plain, file) if is_mcap else self._sqlite(plain):
                    # `ros2 bag record --compression-mode message` packs each one by itself.
                    if data.startswith(zstandard.FRAME_HEADER):
                        data = zstandard.ZstdDecompressor().decompressobj().decompress(data)
                    yield definition, data

    def _mcap(self, path: Path, named: Path) -> Iterator[tuple[str, bytes]]:
        definitions: dict[int, str] = {}
        schema_of: dict[int, int] = {}
        with open(path, "rb") as file:
            stream = _Bounded(file, _written_length(file))
            try:
                for record in _records(stream):
                    if isinstance(record, Schema) and record.name == self.message_type:
                        definitions[record.id] = record.data.decode()
                    elif isinstance(record, Channel):
                        self.topics.add(record.topic)
                        schema_of[record.id] = record.schema_id
                    elif (
                        isinstance(record, Message) and schema_of[record.channel_id] in definitions
                    ):
                        yield definitions[schema_of[record.channel_id]], record.data
            except Exception:
                # Whatever fails to parse at the end of a file that was never finished is the cut.
                if not stream.ran_out or _is_finished(file):
                    raise
                self.cut_files.append(named)

    def _sqlite(self, path: Path) -> Iterator[tuple[str, bytes]]:
        # A recorder that was killed may have left its last messages in a write-ahead log.
        access = "mode=ro" if Path(f"{path}-wal").exists() else "immutable=1"
        with closing(sqlite3.connect(f"{path.resolve().as_uri()}?{access}", uri=True)) as db:
            self.topics.update(name for (name,) in db.execute("SELECT name FROM topics"))
            definition = ""
            if db.execute("PRAGMA table_info(message_definitions)").fetchall():
                sql = "SELECT topic_type, encoded_message_definition FROM message_definitions"
                definition = dict(db.execute(sql).fetchall()).get(self.message_type, "")
            ours = "SELECT id FROM topics WHERE type = ?"
            sql = f"SELECT data FROM messages WHERE topic_id IN ({ours}) ORDER BY id"
            for (data,) in db.execute(sql, [self.message_type]):
                yield definition, data


def _files(folder: Path) -> list[Path]:
    """A bag's files in the order of recording, in which bag_2 comes before bag_10."""
    names = {
        p.name for p in folder.iterdir() if re.fullmatch(r"[^.].*\.(mcap|db3)(\.zstd)?", p.name)
    }
    # A file that is still there beside its packed copy was being packed when the recorder died.
    names -= {f"{name}.zstd" for name in names}
    if not names:
        raise InputError(f"{folder}: this folder is not a bag: it has no .mcap or .db3 file")
    return [folder / name for name in sorted(names, key=lambda name: (len(name), name))]


class _Bounded:
    """The first `length` bytes of a file. It notes a short read, which mcap lets pass."""

    def __init__(self, file: IO[bytes], length: int) -> None:
        self.ran_out = False
        self._file = file
        self._left = length
        file.seek(0)

    def read(self, size: int) -> bytes:
        if self.ran_out:
            # mcap reads on to the end of a cut record, and would drop it if nothing came.
            return bytes(min(size, 1))
        data = self._file.read(min(size, self._left))
        self._left -= len(data)
        self.ran_out |= len(data) < size
        return data


def _records(stream: Any, in_chunk: bool = False) -> Iterator[McapRecord]:
    """Yield the whole records of a `_Bounded` stream, and raise at one that is cut."""
    for record in StreamReader(stream, skip_magic=in_chunk, emit_chunks=True).records:
        if stream.ran_out:
            # By default rosbag2 writes large plain chunks, so most of a cut one is intact.
            if isinstance(record, Chunk) and not (record.compression or in_chunk):
                yield from _records(_Bounded(BytesIO(record.data), len(record.data)), True)
            raise EndOfFile("a record is longer than the file")
        yield from (
            breakup_chunk(record, validate_crc=True) if isinstance(record, Chunk) else [record]
        )


def _written_length(file: IO[bytes]) -> int:
    """The file's length without the zeros that a power cut can leave in place of its end."""
    end = file.seek(0, os.SEEK_END)
    while end:
        start = file.seek(max(0, end - _BLOCK))
        if written := file.read(end - start).rstrip(b"\0"):
            return start + len(written)
        end = start
    return 0


def _is_finished(file: IO[bytes]) -> bool:
    size = file.seek(0, os.SEEK_END)
    file.seek(max(len(MCAP0_MAGIC), size - len(MCAP0_MAGIC)))
    return file.read() == MCAP0_MAGIC

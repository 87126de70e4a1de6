"""Transitions in SQLite. A job's rows and its completion are committed together."""

import hashlib
import json
import sqlite3
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from sem_core.errors import StorageError
from sem_core.execution.record import Execution
from sem_core.extensions.representation import Representation
from sem_core.learning.evidence import as_transition, outranked
from sem_core.models.examples import Transition
from sem_core.simulating import is_uncertain
from sem_core.state import Array, ObjectState
from sem_core.world import World

# Format 2 has the same tables, but rows of any width; format 1 has positions alone.
FORMAT = 2
_SCHEMA = f"""
BEGIN IMMEDIATE;
CREATE TABLE IF NOT EXISTS records (key TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE IF NOT EXISTS transitions (
    id INTEGER PRIMARY KEY, digest TEXT NOT NULL UNIQUE, job TEXT NOT NULL, source TEXT NOT NULL,
    skill TEXT NOT NULL, blocks TEXT NOT NULL, start BLOB NOT NULL, params BLOB NOT NULL,
    end BLOB NOT NULL, cost REAL NOT NULL, succeeded INTEGER);
PRAGMA user_version = {FORMAT};
COMMIT;
"""
_COLUMNS = "digest, job, source, skill, blocks, start, params, end, cost, succeeded"
_INSERT = f"INSERT OR IGNORE INTO transitions ({_COLUMNS}) VALUES ({', '.join('?' * 10)})"
_EXECUTED = "execution/"
_LOGGED = _EXECUTED + "log/"
_WHOLE = "attempt/"
MOST_LOGGED = 10_000
"""How many of a skill's executions are trained on, which bounds the memory."""
_Restore = Callable[[dict[str, Any], Array], ObjectState]


class Store:
    """One database file: transitions, and JSON records by key."""

    def __init__(self, path: Path, world: World) -> None:
        self._path, self._world = path, world
        with self._errors():
            self._db = sqlite3.connect(path, timeout=10, check_same_thread=False)
            (version,) = self._db.execute("PRAGMA user_version").fetchone()
            if version > FORMAT:
                self._db.close()
                raise StorageError(
                    f"{path} has format {version}, newer than this release reads ({FORMAT}); "
                    "upgrade sem-planner"
                )
            if version == 0:
                self._db.executescript(_SCHEMA)

    def close(self) -> None:
        """Release the file."""
        self._db.close()

    def commit(self, key: str, record: object, transitions: Sequence[Transition] = ()) -> None:
        """Store a record and the transitions that belong to it, leaving out duplicates."""
        with self._errors(), self._db:
            rows = [_row(key, transition, self._world) for transition in transitions]
            if is_uncertain(self._world):
                # Repeats say how often something happens.
                rows = [(_repeat(row[0], key, i), *row[1:]) for i, row in enumerate(rows)]
            self._insert(rows)
            self._db.execute("REPLACE INTO records VALUES (?, ?)", (key, json.dumps(record)))

    def keep(self, execution: Execution) -> None:
        """Store an execution whole, in the place of any that has its id."""
        value = json.dumps(_execution_data(execution, self._world))
        sql = "INSERT INTO records VALUES (?, ?) ON CONFLICT DO UPDATE SET value = excluded.value"
        with self._errors(), self._db:
            self._db.execute(sql, (_WHOLE + execution.id, value))

    def withdraw(self, execution_id: str) -> None:
        """Undo `keep`."""
        with self._errors(), self._db:
            self._db.execute("DELETE FROM records WHERE key = ?", (_WHOLE + execution_id,))

    def last_execution(self) -> Execution | None:
        """Return the execution that was kept last."""
        sql = "SELECT value FROM records WHERE key GLOB ? ORDER BY rowid DESC LIMIT 1"
        rows = self._query(sql, _WHOLE + "*")
        return _execution(json.loads(rows[0][0]), self._restore) if rows else None

    def executions(self) -> list[Execution]:
        """Return the executions that are kept here, in the order in which they began."""
        # Earlier releases kept only successes, and those as transitions.
        sql = f"SELECT {_COLUMNS} FROM transitions WHERE job GLOB ? ORDER BY id"
        earlier = [_earlier_execution(r, self._restore) for r in self._query(sql, _EXECUTED + "*")]
        rows = self._query(
            "SELECT value FROM records WHERE key GLOB ? ORDER BY rowid", _WHOLE + "*"
        )
        return earlier + [_execution(json.loads(value), self._restore) for (value,) in rows]

    def add_executions(self, executions: Iterable[Execution]) -> None:
        """Store the transitions of those executions that are evidence, each id once."""
        sql = "SELECT job FROM transitions WHERE job GLOB ?"
        known = {job for (job,) in self._query(sql, _EXECUTED + "*")}
        rows = []
        for execution in executions:
            job = _EXECUTED + execution.id
            if job not in known and (transition := as_transition(execution)):
                rows.append((_id_digest(execution.id), *_row(job, transition, self._world)[1:]))
        with self._errors(), self._db:
            self._insert(rows)

    def add_logs(self, logs: Iterable[Iterable[Transition]]) -> int:
        """Store the executions of some logs, all or none, and return how many were new.

        An execution with an id counts once. Of the others, repeats within a log are all kept,
        since they say how often something happens. The nth repeat in another log, or in the same
        one again, is taken for the same execution.
        """
        count = "INSERT INTO seen VALUES (?, 1) ON CONFLICT DO UPDATE SET n = n + 1 RETURNING n"
        with self._errors(), self._db:
            before = self.logged()
            self._db.execute("CREATE TEMP TABLE IF NOT EXISTS seen (digest PRIMARY KEY, n)")
            self._db.execute(f"PRAGMA user_version = {FORMAT}")
            for log in logs:
                self._db.execute("DELETE FROM seen")
                for transition in log:
                    case, _, *row = _row("", transition, self._world)
                    if transition.execution_id:
                        own = _id_digest(transition.execution_id)
                        self._db.execute(_INSERT, (own, _LOGGED + own, *row))
                        continue
                    whole = hashlib.sha256(case.encode() + row[5] + repr(row[6]).encode())
                    digest = whole.hexdigest()[:32]
                    (repeat,) = self._db.execute(count, [digest]).fetchone()
                    own = f"{digest}/{repeat}"
                    self._db.execute(_INSERT, (own, _LOGGED + own, *row))
            return self.logged() - before

    def logged(self) -> int:
        """How many transitions have come from logs."""
        sql = "SELECT count(*) FROM transitions WHERE job GLOB ?"
        return int(self._query(sql, _LOGGED + "*")[0][0])

    def record(self, key: str) -> Any:
        """One record, or None."""
        rows = self._query("SELECT value FROM records WHERE key = ?", key)
        return json.loads(rows[0][0]) if rows else None

    def records(self, prefix: str) -> list[Any]:
        """The records whose keys start with `prefix`, in key order."""
        rows = self._query("SELECT value FROM records WHERE key GLOB ? ORDER BY key", prefix + "*")
        return [json.loads(value) for (value,) in rows]

    def forget(self, prefix: str, kept: int) -> None:
        """Delete the records whose keys start so, but for the last `kept`."""
        older = "SELECT key FROM records WHERE key GLOB ? ORDER BY key DESC LIMIT -1 OFFSET ?"
        with self._errors(), self._db:
            self._db.execute(f"DELETE FROM records WHERE key IN ({older})", (prefix + "*", kept))

    def counts(self, failed_too: bool = True) -> dict[str, int]:
        """Transitions per skill."""
        wanted = "succeeded IS NULL AND (? OR json_extract(blocks, '$.failed') IS NULL)"
        sql = f"SELECT skill, count(*) FROM transitions WHERE {wanted} GROUP BY 1"
        return dict(self._query(sql, failed_too))

    def split(
        self, skill: str, held_out: float, trials: bool = False
    ) -> tuple[list[Transition], list[Transition]]:
        """A skill's training and held-out transitions. A job's rows all fall on one side.

        Simulated ones that the robot has contradicted stay stored, but are left out.
        """
        own = f"SELECT {_COLUMNS} FROM transitions WHERE skill = ? AND (succeeded IS NOT NULL) = ?"
        rows = self._query(
            f"{own} AND job NOT GLOB ? ORDER BY digest", skill, trials, _EXECUTED + "*"
        )
        # The digests are as good as random.
        sample = f"{own} AND job GLOB ? ORDER BY digest LIMIT {MOST_LOGGED}"
        rows += self._query(sample, skill, trials, _EXECUTED + "*")
        sides: tuple[list[Transition], list[Transition]] = [], []
        transitions = [_transition(row, self._restore) for row in rows]
        left_out = outranked(transitions, self._world)
        for row, transition in zip(rows, transitions, strict=True):
            if transition in left_out:
                continue
            draw = zlib.crc32(hashlib.sha256(row[1].encode()).digest()) / 2**32
            sides[draw < held_out].append(transition)
        return sides

    def observed(self, skill: str) -> int:
        """How many of a skill's transitions were executed for a goal, and not for training."""
        sql = "SELECT count(*) FROM transitions WHERE skill = ? AND job GLOB 'execution/*'"
        return int(self._query(sql, skill)[0][0])

    def export(self, prefix: str) -> tuple[list[Any], list[Any]]:
        """Return the raw transitions and records of the jobs whose keys start with `prefix`."""
        wanted = f"SELECT {_COLUMNS} FROM transitions WHERE job GLOB ?"
        records = self._query("SELECT key, value FROM records WHERE key GLOB ?", prefix + "*")
        return self._query(wanted, prefix + "*"), records

    def absorb(self, other: "Store", prefix: str) -> None:
        """Copy in another database's records whose keys start so, with their transitions."""
        rows, records = other.export(prefix)
        with self._errors(), self._db:
            self._insert(rows)
            self._db.executemany("INSERT OR IGNORE INTO records VALUES (?, ?)", records)

    @cached_property
    def _setup(self) -> Any:
        return self.record("workcell")

    def _restore(self, header: dict[str, Any], values: Array) -> ObjectState:
        state: ObjectState = Representation.of(self._world).restore(
            {"setup": self._setup} | header, values
        )
        return state.with_posture(np.array(header.get("posture", ()), float))

    def _insert(self, rows: Sequence[tuple[Any, ...]]) -> None:
        if rows:
            self._db.execute(f"PRAGMA user_version = {FORMAT}")
        self._db.executemany(_INSERT, rows)

    def _query(self, sql: str, *arguments: object) -> list[Any]:
        with self._errors():
            return self._db.execute(sql, arguments).fetchall()

    @contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            hint = "; is the disk full?" if "I/O" in str(error) else ""
            raise StorageError(f"cannot use {self._path}: {error}{hint}") from None


def _row(job: str, t: Transition, world: World) -> tuple[Any, ...]:
    ended: dict[str, object] = {"failed": True} if t.failed else {}
    ended |= {"toggled": sorted(toggled)} if (toggled := t.start.atoms ^ t.end_atoms) else {}
    ended |= {"end_posture": t.end_posture.tolist()} if t.end_posture.size else {}
    blocks = json.dumps(_header(t.start, world) | ended)
    start, params, end = (np.asarray(a, "<f8").tobytes() for a in (t.start.values, t.params, t.end))
    digest = hashlib.sha256(f"{t.skill}{blocks}".encode() + start + params).hexdigest()[:32]
    return digest, job, t.source, t.skill, blocks, start, params, end, t.cost, t.succeeded


def _header(state: ObjectState, world: World) -> dict[str, object]:
    posture = {"posture": state.posture.tolist()} if state.posture.size else {}
    return Representation.of(world).header(state) | posture


def _repeat(digest: str, job: str, number: int) -> str:
    return hashlib.sha256(f"{digest}{job}{number}".encode()).hexdigest()[:32]


def _id_digest(execution_id: str) -> str:
    return hashlib.sha256(f"id {execution_id}".encode()).hexdigest()[:32]


def _transition(row: tuple[Any, ...], restore: _Restore) -> Transition:
    _, _, source, skill, objects, *arrays, cost, succeeded = row
    start, params, end = (np.frombuffer(blob, "<f8") for blob in arrays)
    header = json.loads(objects)
    before, after = (restore(header, values) for values in (start, end))
    label = None if succeeded is None else bool(succeeded)
    ended = after.values, cost, source, label, "failed" in header
    atoms = before.atoms ^ frozenset(map(tuple, header.get("toggled", ())))
    posture = np.array(header.get("end_posture", ()), float)
    return Transition(skill, before, params, *ended, end_atoms=atoms, end_posture=posture)


def _execution_data(execution: Execution, world: World) -> dict[str, Any]:
    def state_data(state: ObjectState | None) -> dict[str, Any] | None:
        if state is None or not state.ids:
            return None
        return {"header": _header(state, world), "values": state.values.tolist()}

    return vars(execution) | {
        "params": np.asarray(execution.params, float).tolist(),
        "start": state_data(execution.start),
        "final": state_data(execution.final),
        "cost": float(execution.cost),
    }


def _execution(data: dict[str, Any], restore: _Restore) -> Execution:
    for key in ("start", "final"):
        if state := data[key]:
            data[key] = restore(state["header"], np.array(state["values"], float))
    data["params"] = np.array(data["params"], float)
    return Execution(**data)


def _earlier_execution(row: tuple[Any, ...], restore: _Restore) -> Execution:
    t, name = _transition(row, restore), row[1].removeprefix(_EXECUTED)
    return Execution(t.skill, t.params, t.start, t.final, t.cost, t.source, id=name)

"""Local worker processes."""

import os
import threading
import time

import pytest

from sem_core.errors import CancelledError, UnavailableError
from sem_core.workers import ProcessWorkers


def test_a_worker_that_dies_costs_a_retry(tmp_path):
    once = f"[ -e '{tmp_path}/died' ] || {{ touch '{tmp_path}/died'; kill -9 $PPID; }}"
    with ProcessWorkers(2) as workers:
        results = list(workers.map(os.system, ["exit 1", once, "exit 3"]))
    assert (tmp_path / "died").exists()
    assert [os.waitstatus_to_exitcode(status) for status in results] == [1, 0, 3]


@pytest.mark.long
def test_workers_that_keep_dying_are_reported():
    with ProcessWorkers(1) as workers, pytest.raises(UnavailableError, match="died 4 times"):
        list(workers.map(os._exit, [1]))


def test_a_running_job_can_be_cancelled():
    with ProcessWorkers(1) as workers:
        workers.cancelled = iter([False, False, True]).__next__
        with pytest.raises(CancelledError):
            list(workers.map(time.sleep, [10_000]))


def test_closing_leaves_no_thread_to_race_with_the_exit(monkeypatch):
    monkeypatch.setattr("sem_core.workers.processes._CLOSE_S", 60)
    before = set(threading.enumerate())
    with ProcessWorkers(2) as workers:
        assert list(workers.map(abs, [-1, -2])) == [1, 2]
    assert set(threading.enumerate()) <= before

"""Benchmarks of the forward pass and of data collection."""

import os
import tempfile
import time
import timeit
import tracemalloc
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path
from typing import Any

import mujoco
import numpy as np
from mujoco import rollout
from threadpoolctl import threadpool_limits

from sem_bench import SKILLS, Row
from sem_bench.search import Bench
from sem_core.learning import collect
from sem_core.learning.config import Config, Join
from sem_core.learning.store import Store
from sem_core.models.dense import DenseNetwork
from sem_core.models.effect import Query
from sem_core.models.encoding import Weights
from sem_core.models.learned import LearnedModel
from sem_core.support.extras import require_torch
from sem_core.workers import open_workers
from sem_tabletop import State, registry
from sem_tabletop.sim.backend import Rollout, Trace
from sem_tabletop.sim.mjcf import build_model
from sem_tabletop.sim.mujoco_backend import MujocoBackend
from sem_tabletop.sim.simulator import Attempt, Simulator
from sem_tabletop.sim.snapshot import Bodies


def _seconds(function: Callable[[], object]) -> float:
    return min(timeit.repeat(function, number=3, repeat=15)) / 3


def inference(bench: Bench) -> Iterator[Row]:
    """pick_place's network on one thread: dense beside PyG's `Batch`, and a whole prediction."""
    require_torch("this benchmark")
    import torch

    from sem_core.models.networks import network_from

    torch.set_num_threads(1)
    rng, weights = np.random.default_rng(0), bench.bundle.weights["pick_place"]
    dense, plain = DenseNetwork(weights), network_from(weights)
    model = LearnedModel(bench.world, bench.bundle, threaded=False)
    with threadpool_limits(1):
        square = rng.random((1024, 1024), np.float32)
        peak_rate = 2 * 1024**3 / _seconds(lambda: square @ square)
        for blocks, graphs in ((6, 36), (6, 256), (12, 256), (60, 256)):
            x = rng.random((blocks, graphs, weights["embed.0.weight"].shape[1]), np.float32)
            rows = dense.chunk_size(blocks)
            parts = [x[:, i : i + rows].copy() for i in range(0, graphs, rows)]
            tuned = _seconds(lambda: [dense(part) for part in parts])  # noqa: B023
            batch = min(timeit.repeat(lambda: plain.on_batch(x), number=1, repeat=5))  # noqa: B023
            states = State(tuple(range(blocks)), ("red",) * blocks, rng.random((graphs, blocks, 3)))
            query = Query("pick_place", states, np.zeros((graphs, 4)))
            tracemalloc.start()
            model.predict([query])
            memory = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            yield {
                "blocks": blocks,
                "graphs": graphs,
                "PyG Batch ms": 1000 * batch,
                "dense ms": 1000 * tuned,
                "speed-up": batch / tuned,
                "share of matmul rate": graphs * _operations(weights, blocks) / tuned / peak_rate,
                "with features ms": 1000 * _seconds(lambda: model.predict([query])),  # noqa: B023
                "peak MB": memory / 1e6,
            }


def _operations(weights: Weights, blocks: int) -> int:
    """Multiplications and additions in one graph's matrix products."""
    matrices = {name: value.size for name, value in weights.items() if value.ndim == 2}
    per_graph = sum(size for name, size in matrices.items() if "lin_l" in name or "graph" in name)
    return 2 * (per_graph + blocks * (sum(matrices.values()) - per_graph))


class _Recorder(MujocoBackend):
    rollouts: list[Rollout]

    def run(self, rollouts: Sequence[Rollout]) -> list[Trace]:
        self.rollouts = list(rollouts)
        return super().run(rollouts)


def collection(bench: Bench) -> Iterator[Row]:
    """Seed data for all four skills, from sampling to SQLite, beside the same steps alone."""
    config, count = (
        Config(rounds=1, schedule=[Join(round=0, skills=list(SKILLS))]),
        bench.problems or 6,
    )
    jobs = [
        collect.Job(f"{skill}/{i}", bench.world, config, [skill])
        for i in range(count)
        for skill in SKILLS
    ]
    done: list[Any] = [t for job in jobs for t in collect.seed_skill(job).transitions]
    skills = {skill.name: skill for skill in registry.load_skills(SKILLS, bench.world.cell)}
    with closing(_Recorder(bench.world.cell, 2)) as recorder:
        Simulator(bench.world.cell, recorder).run(
            [Attempt(skills[t.skill], t.params, t.start) for t in done]
        )
    steps = sum(len(one.targets) for one in recorder.rollouts)
    alone: dict[str, float] = {}
    for cores in sorted({1, min(2, len(os.sched_getaffinity(0)))}):
        with tempfile.TemporaryDirectory() as folder, open_workers(cores) as workers:
            list(workers.map(collect.seed_skill, jobs[:4]))
            began = time.perf_counter()
            with closing(Store(Path(folder) / "bench.sqlite", bench.world)) as store:
                for job, result in zip(jobs, workers.map(collect.seed_skill, jobs), strict=True):
                    store.commit(job.key, result.record(), result.transitions)
            rate = steps / (time.perf_counter() - began)
        bare = steps / _bare_seconds(bench, done[0].start, recorder.rollouts, cores)
        alone = alone or {"collection": rate, "bare": bare}
        yield {
            "cores": cores,
            "transitions/s": rate * len(done) / steps,
            "steps/s": int(rate),
            "bare steps/s": int(bare),
            "share of bare": rate / bare,
            "speed-up": rate / alone["collection"],
            "bare speed-up": bare / alone["bare"],
        }


def _bare_seconds(bench: Bench, like: State, rollouts: list[Rollout], threads: int) -> float:
    model = build_model(bench.world.cell, Bodies.of(like))

    def run(one: Rollout) -> None:
        start = np.concatenate([[0.0], one.snapshot, np.zeros(model.nv)])
        with rollout.Rollout(nthread=0) as runner:
            runner.rollout(model, mujoco.MjData(model), start, one.targets)

    began = time.perf_counter()
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(run, rollouts))
    return time.perf_counter() - began

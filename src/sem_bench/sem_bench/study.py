"""A folder of experiment results, filled in piece by piece so that a rerun resumes."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from tqdm import tqdm

from sem_bench import cells, seeds
from sem_core import InputError
from sem_core.execution.trials import Setup, episode_summary
from sem_core.files import atomic, documents
from sem_core.learning.config import Config
from sem_core.learning.loop import Learner, Progress
from sem_core.learning.run_folder import share_seed_data, writing
from sem_core.models.versions import load_models
from sem_core.workers import Workers
from sem_tabletop.resources import PAPER_MODELS
from sem_tabletop.world import Tabletop


@dataclass(eq=False)
class Study:
    """`tiny` shrinks every experiment to a smoke test."""

    folder: Path
    workers: Workers
    tiny: bool = False
    on_progress: Callable[[Progress], None] = lambda _: None
    world: Tabletop = field(default_factory=Tabletop)

    def __post_init__(self) -> None:
        full, tiny = self.folder / "full", self.folder / "tiny"
        marker, other = (tiny, full) if self.tiny else (full, tiny)
        if other.exists():
            raise InputError(f"{self.folder} holds a {other.name} study; use another folder")
        with writing(self.folder):
            (self.folder / "episodes").mkdir(parents=True, exist_ok=True)
            marker.touch()

    def size(self, usual: int, tiny: int) -> int:
        """One of two sizes."""
        return tiny if self.tiny else usual

    def setup(self, skills: Sequence[str], models: str = "", **details: Any) -> Setup:
        """A planner over one of this study's runs, or the four skills' models for tidy tables."""
        return Setup(
            self.world,
            load_models(self.world, self.folder / models if models else PAPER_MODELS),
            skills,
            **details,
        )

    def episodes(
        self, name: str, setup: Setup, task: str, count: int, **scene: Any
    ) -> cells.Episodes:
        """Open-loop episodes, kept under `name`."""
        path = self.folder / f"episodes/{name}.json"
        if not path.exists():
            jobs = cells.open_loop_jobs(setup, task, seeds(count), **scene)
            results = self.workers.map(episode_summary, jobs)
            self.write(
                f"episodes/{name}.json",
                json.dumps(list(tqdm(results, name, count, False, disable=None))).encode(),
            )
        return list(json.loads(path.read_bytes()))

    def learn(self, name: str, config: Mapping[str, Any], like: str = "") -> list[dict[str, Any]]:
        """A learning run. It takes over the seed data of the run `like`, which it would repeat."""
        if like and (self.folder / like).exists():
            share_seed_data(self.folder / like, self.folder / name, self.world)
        checked = documents.validate(dict(config), Config, name)
        learner = Learner(checked, self.folder / name, self.world, self.workers)
        learner.command, learner.on_progress = "sem reproduce", self.on_progress
        return learner.run()

    def write(self, name: str, content: bytes) -> None:
        """Write a file of this study."""
        with writing(self.folder):
            atomic.write_file(self.folder / name, content)

"""Judges and calibrates stored models in simulation, and leaves their weights as they are."""

import math
from collections.abc import Callable
from typing import Any

from sem_core.errors import InputError, NoSimulationError
from sem_core.extensions.files import WorldFiles
from sem_core.extensions.training import TrainingDistribution
from sem_core.learning import collect, fitting, probing, verdict
from sem_core.learning.collect import Job, JobResult
from sem_core.learning.config import Config
from sem_core.learning.scoring import score
from sem_core.models.bundle import Bundle, Verdict
from sem_core.models.examples import Transition
from sem_core.models.learned import LearnedModel
from sem_core.planning import bundle_planner
from sem_core.search.settings import Settings
from sem_core.simulating import has_simulator
from sem_core.support.plugins import reporting_world_errors
from sem_core.workers import Workers
from sem_core.world import World

# How many new transitions of a skill stand in for the held-out ones of its learning run.
_TRANSITIONS = 60


def checked_models(
    bundle: Bundle,
    world: World,
    config: Config,
    workers: Workers,
    command: str,
    problems: int | None = None,
) -> Bundle:
    """Return the models with a verdict, and with a calibration for each skill that had none.

    The problems are new ones of the tasks that the models were trained on, or else of the config's.
    """
    if not has_simulator(world):
        raise NoSimulationError(world.name, "simulate")
    manifest, until = bundle.manifest, config.until
    world = manifest.known_world(TrainingDistribution.of(world).configured(config.scenes))
    skills = [skill.name for skill in bundle_planner(world, bundle, None, Settings()).skills]
    if not skills:
        raise InputError(f"none of the skills of {bundle.origin} is installed")
    scheduled = [name for join in config.schedule for name in join.tasks]
    tasks = [WorldFiles.of(world).task(name) for name in manifest.training_tasks or scheduled]

    def run(
        function: Callable[[Job], JobResult], phase: str, count: int, *details: Any
    ) -> list[JobResult]:
        # No learning run has these keys, so none has drawn the same states.
        jobs = [Job(f"stored/{phase}/{i:06d}", world, config, *details) for i in range(count)]
        with reporting_world_errors():
            return list(workers.map(function, jobs))

    def tried(skill: str) -> list[Transition]:
        count = math.ceil(_TRANSITIONS / config.seeding.params)
        walking = [skill, *skills] if config.seeding.walk else [skill]
        results = run(collect.seed_skill, f"seed {skill}", count, walking)
        return [t for result in results for t in result.transitions if t.skill == skill]

    episodes = []
    for task in tasks:
        count = math.ceil((problems or until.problems) / len(tasks))
        results = run(probing.check, f"check {task.name}", count, skills, (), task, bundle)
        episodes += [result.episode for result in results]
    uncalibrated = [name for name in skills if not manifest.skills[name].calibration]
    held_out = {name: tried(name) for name in (uncalibrated if episodes else skills)}
    model = LearnedModel(world, bundle)
    scores = {name: manifest.skills[name].held_out for name in skills}
    scores |= {name: score(model, transitions, world) for name, transitions in held_out.items()}
    record: dict[str, Any] = {"held_out": scores, "too_little_data": {}}
    record |= {"check": verdict.check_summary(episodes)} if episodes else {}
    found = Verdict(**verdict.verdict(record, until), command=command)
    manifest = fitting.calibrated(world, bundle, {n: held_out[n] for n in uncalibrated}, episodes)
    return Bundle(manifest.model_copy(update={"verdict": found}), bundle.weights)

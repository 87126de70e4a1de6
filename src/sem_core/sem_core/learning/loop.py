"""The paper's Algorithm 1, round after round, resumable at any point."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from sem_core.errors import InputError, StorageError, TrainingError
from sem_core.extensions.catalog import Catalog
from sem_core.extensions.representation import Representation
from sem_core.extensions.training import TrainingDistribution
from sem_core.learning import collect, fitting, probing, replacing, verdict
from sem_core.learning.collect import Job, JobResult
from sem_core.learning.config import MAX_ROUNDS, Config
from sem_core.learning.evaluating import evaluate
from sem_core.learning.lineage import Lineage
from sem_core.learning.logs import LogReader
from sem_core.learning.participants import check_names, usable_skills, usable_tasks, why_no_data
from sem_core.learning.plots import write_progress
from sem_core.learning.roster import Additions, Roster, first_roster, next_roster
from sem_core.learning.run_folder import absorb_executions, open_run, writing
from sem_core.learning.store import Store
from sem_core.learning.train import train
from sem_core.models.bundle import Bundle, Verdict
from sem_core.models.versions import Versions, load_models
from sem_core.simulating import has_simulator
from sem_core.support.extras import require_torch
from sem_core.support.plugins import Failure, guarded
from sem_core.task import BaseTask
from sem_core.workers import Workers
from sem_core.world import World

Result = TypeVar("Result")
# Something that joins late still gets a round to collect in and a round to learn from that.
_ROUNDS_AFTER_JOINING = 2
# Transitions are held out by the job, so there must be many; but each is a commit.
_MOST_PROBE_JOBS, _SMALLEST_PROBE_JOB = 120, 8
_HOPELESS = 0.35
_UNCHECKED = Verdict(fit=False, text="Learning stopped before the models had been checked.")


@dataclass(frozen=True)
class Progress:
    """`done` of `total` jobs of one phase of a round."""

    round: int
    phase: str
    done: int
    total: int


@dataclass(eq=False)
class Learner:
    """One run folder's learning. Every finished job is committed, and never repeated."""

    config: Config
    folder: Path
    world: World
    workers: Workers
    command: str = ""
    on_progress: Callable[[Progress], None] = lambda _: None
    on_round: Callable[[dict[str, Any]], None] = lambda _: None
    set_aside: dict[str, str] = field(default_factory=dict)
    """Plugins left out of this call, each with its cause. The next call tries them again."""
    for_a_robot: bool = False
    """Whether the models will drive a real robot, and so must not learn from the twin."""
    simulate: bool = True
    """Whether to collect data in the world's simulator, if it has one."""
    logs: Sequence[Path] = ()
    """JSON Lines files or bags, whose executions are added first."""
    on_import: Callable[[LogReader, int], None] = lambda *_: None
    """Told what was read from the logs, and how many of their executions were new."""
    in_use: Callable[[], Bundle | None] = lambda: None
    """Returns the models of the graph that this runs in. Only ones no worse replace them."""
    _store: Store = field(init=False, repr=False)

    def run(self, rounds: int = 0, additions: Additions | None = None) -> list[dict[str, Any]]:
        """Learn for as long as the config says, or `rounds` more; returns every round's record."""
        additions = Additions() if additions is None else additions
        self.world = TrainingDistribution.of(self.world).configured(self.config.scenes)
        self.simulate &= has_simulator(self.world)
        if not (self.simulate or "epochs" in self.config.training.model_fields_set):
            # A short log is all that there is, and needs as many steps as a long one to be learned.
            training = self.config.training.model_copy(
                update={"epochs": self.config.training.max_steps}
            )
            self.config = self.config.model_copy(update={"training": training})
        self.world = Representation.of(self.world).with_models(self._architecture())
        if Representation.of(self.world).encoding(self._architecture()):
            # Such a world has no rules, and should not simulate for minutes before it is told.
            require_torch("learning")
        check_names(self.config, self.folder, self.world, self.simulate)
        with open_run(self.folder, self.world) as self._store:
            self._versions = Lineage(self.folder, self._store)
            self._import_logs()
            self._begin()
            index = len(done := self._store.records("round/"))
            # However good the models are, the schedule is gone through.
            planned = 1 + max((join.round for join in self.config.schedule), default=0)
            planned = self.config.exact_rounds or planned
            # With no simulator there is nothing new for further rounds to learn from.
            self._end = index + rounds if rounds else (planned if self.simulate else 1)
            if done and self._store.logged() > done[-1].get("logged", 0):
                self._end = max(self._end, index + 1)
            # A round that was begun is finished, whichever call began it.
            while (
                index < self._end
                or additions
                or self._store.record(f"roster/{index:04d}")
                or (not rounds and self._goes_on())
            ):
                self._round(index, additions)
                index += 1
            history = self._store.records("round/")
            with writing(self.folder):
                write_progress(self.folder, history)
            return history

    def _architecture(self) -> str:
        begun = Versions(self.folder)
        number = begun.served() or max(begun.numbers(), default=0)
        models = begun.read(number) if number else self._inherited()
        return models.manifest.design if models else self.config.training.architecture

    def _inherited(self) -> Bundle | None:
        if source := self.config.start_from:
            return load_models(self.world, None if source == "shipped" else source)
        # What a simulator would collect anew, only the models in use know.
        return None if self.simulate else self.in_use()

    def _goes_on(self) -> bool:
        """Whether the models need another round, and there is time for one."""
        history, config = self._store.records("round/"), self.config
        if not self.simulate or len(history) >= (config.rounds or MAX_ROUNDS):
            return False
        affordable = verdict.probe_count(history, config.until, config.collection.probes)
        return affordable is not None and not verdict.is_settled(history)

    def _import_logs(self) -> None:
        if self.logs:
            reader = LogReader(self.world)
            self.on_import(reader, self._store.add_logs(map(reader.transitions, self.logs)))

    def _skills(self, roster: Roster) -> list[str]:
        return usable_skills(
            self.world, list(roster["skills"]), self._versions.current(), self.set_aside
        )

    def _tasks(self, names: Sequence[str]) -> Iterator[BaseTask]:
        return usable_tasks(self.world, names, self.set_aside)

    def _begin(self) -> None:
        config, store = self.config, self._store
        fixed = {"seed": config.seed, "architecture": config.training.architecture}
        if store.record("run") is None:
            inherited = []
            if bundle := self._inherited():
                bundle.manifest.check_fits(self.world)
                if config.training.architecture not in ("default", bundle.manifest.design):
                    raise InputError(f"start_from holds {bundle.manifest.architecture} models")
                inherited = list(bundle.manifest.skills)
                manifest = bundle.manifest.model_copy(update={"version": 1})
                if not self._versions.numbers():
                    self._versions.save(Bundle(manifest, bundle.weights))
                self._offer(self._versions.read(1))
            store.commit("run", {**fixed, "inherited": inherited})
        for name, value in fixed.items():
            if (recorded := store.record("run")[name]) != value and value != "default":
                raise StorageError(f"{self.folder} was begun with {name} {recorded}, not {value}")

    def _round(self, index: int, additions: Additions) -> None:
        config, store = self.config, self._store
        roster = store.record(f"roster/{index:04d}") or self._roster(index, additions)
        inherited = store.record("run")["inherited"]
        began, stored = time.monotonic(), sum(store.counts().values())
        if self.simulate:
            self._simulate(index, roster, inherited)
        collected, self._check_seconds = time.monotonic(), 0.0
        new = sum(store.counts().values()) - stored
        if config.training.use_executions:
            absorb_executions(self.folder, self.world, store, self.for_a_robot)
        record = self._train(index, roster, inherited)
        training = time.monotonic() - collected - self._check_seconds
        if self.simulate:
            seconds = {
                "collect": collected - began,
                "train": training,
                "check": self._check_seconds,
            }
            record |= {"collected": new, "seconds": {k: round(s, 2) for k, s in seconds.items()}}
        record["tasks"] = self._evaluate(index, roster) if self.simulate else {}
        record["set_aside"] = dict(self.set_aside)
        jobs = store.records("job/")
        record |= {name: sum(job[name] for job in jobs) for name in ("unstable", "refused")}
        store.commit(f"round/{index:04d}", record)
        with writing(self.folder):
            write_progress(self.folder, store.records("round/"))
        self.on_round(record)

    def _simulate(self, index: int, roster: Roster, inherited: list[str]) -> None:
        config = self.config
        for name in self._skills(roster):
            walking = [name, *self._skills(roster)] if config.seeding.walk else [name]
            usual = config.adapt if name in inherited else config.seeding.states
            states = config.seeding.states_of.get(name, usual)
            self._collect(index, f"seed {name}", collect.seed_skill, states, walking)
        for name in self._skills(roster):
            trials = config.preconditions.trials.get(name, 0)
            self._collect(index, f"try {name}", collect.precondition_trials, trials, [name])
        if previous := self._store.record(f"roster/{index - 1:04d}"):
            self._explore(index, previous)
            self._probe(index, previous)

    def _roster(self, index: int, additions: Additions) -> Roster:
        store = self._store
        earlier = store.record(f"roster/{index - 1:04d}")
        earlier = earlier or first_roster(store.record("run")["inherited"])
        if additions:
            self._end = max(self._end, index + _ROUNDS_AFTER_JOINING)
        roster = next_roster(earlier, index, self.config, additions)
        store.commit(f"roster/{index:04d}", roster)
        return roster

    def _explore(self, index: int, roster: Roster) -> None:
        """Collect with the models that the round before produced."""
        settings, bundle = self.config.collection, self._versions.current()
        assert bundle
        source = collect.planner_paths if settings.source == "planner" else collect.random_paths
        for task in self._tasks(roster["tasks"]):
            skills = [name for name in self._skills(roster) if name in bundle.manifest.skills]
            new = [s for s in skills if index - roster["skills"][s] <= settings.new_for_rounds]
            phase = f"{settings.source} {task.name}"
            if skills:
                self._collect(index, phase, source, settings.states, skills, new, task, bundle)

    def _probe(self, index: int, roster: Roster) -> None:
        """Collect where those models are unsure, and most for the weakest skills."""
        store, bundle, count = self._store, self._versions.current(), self.config.collection.probes
        history = store.records("round/")
        if (recorded := store.record(key := f"probes/{index:04d}")) is not None:
            count = recorded
        else:
            count = verdict.probe_count(history, self.config.until, count)
            store.commit(key, count or 0)
        skills = [
            name for name in self._skills(roster) if bundle and name in bundle.manifest.skills
        ]
        if not (count and skills):
            return
        tasks: list[BaseTask | None] = [*self._tasks(roster["tasks"])] or [None]
        jobs = math.ceil(min(_MOST_PROBE_JOBS, count / _SMALLEST_PROBE_JOB) / len(tasks))
        weights, size = verdict.probe_weights(history[-1], skills), count // (jobs * len(tasks))
        for task in tasks:
            details = skills, (), task, bundle, weights, max(1, size)
            self._collect(
                index, f"probe {task.name if task else ''}".strip(), probing.probe, jobs, *details
            )

    def _check(self, index: int, roster: Roster, bundle: Bundle) -> list[dict[str, Any]]:
        """Try new problems: a first few, and the rest unless those have already decided it."""
        tasks, began = list(self._tasks(roster["tasks"])), time.monotonic()
        skills = [name for name in self._skills(roster) if name in bundle.manifest.skills]
        if not (self.simulate and tasks and skills):
            return []
        each = math.ceil(self.config.until.problems / len(tasks))
        for count in (math.ceil(each / 4), each):
            for task in self._tasks([task.name for task in tasks]):
                details = skills, (), task, bundle
                self._collect(index, f"check {task.name}", probing.check, count, *details)
            episodes = self._store.records(f"job/{index:04d}/check ")
            if sum(not e["success"] for e in episodes) > _HOPELESS * len(episodes):
                break
        self._check_seconds = time.monotonic() - began
        return episodes

    def _collect(
        self,
        index: int,
        phase: str,
        function: Callable[[Job], JobResult],
        count: int,
        *details: Any,
    ) -> None:
        # A skill's own jobs are done once per run; the others once per round.
        once = phase.startswith(("seed ", "try "))
        keys = [f"job/{'0000' if once else f'{index:04d}'}/{phase}/{i:06d}" for i in range(count)]
        left = [key for key in keys if self._store.record(key) is None]
        jobs = [Job(key, self.world, self.config, *details) for key in left]
        results = self._map_guarded(index, phase, function, jobs, details[0][0] if once else "")
        for result, key in zip(results, left, strict=False):
            self._store.commit(key, result.record(), result.transitions)

    def _train(self, index: int, roster: Roster, inherited: list[str]) -> dict[str, Any]:
        store, config, key = self._store, self.config, f"trained/{index:04d}"
        if record := store.record(key):
            return {"too_little_data": {}} | dict(record)
        version, current = index + 1 + bool(inherited), self._versions.current()
        if version not in self._versions.numbers():
            self._versions.save(self._fit(index, roster, inherited, version))
        new, share = self._versions.read(version), config.training.held_out
        setback = replacing.setback(store, share, self.world, new, current) if current else ""
        episodes = self._check(index, roster, current if setback and current else new)
        held_out = {
            name: store.split(name, share)[1]
            for name, entry in new.manifest.skills.items()
            if not (entry.calibration or (current and current.manifest.skills.get(name) == entry))
        }
        manifest = fitting.calibrated(self.world, new, held_out, [] if setback else episodes)
        record = {
            "round": index,
            "version": version,
            "joined": [name for name, joined in roster["skills"].items() if joined == index],
            "transitions": store.counts(),
            "logged": store.logged(),
            "held_out": {name: entry.held_out for name, entry in manifest.skills.items()},
            "too_little_data": {},
        }
        record["ruled"] = ruled = verdict.ruled_by_a_log(manifest, self.simulate)
        if not self.simulate:
            excused = [*inherited, *ruled, *(self.set_aside if ruled else ())]
            worked = store.counts(failed_too=False)
            own = {name: worked.get(name, 0) for name in roster["skills"] if name not in excused}
            least = config.training.least_executions
            record["too_little_data"] = {name: n for name, n in own.items() if n < least}
        record |= {"check": verdict.check_summary(episodes)} if episodes else {}
        judged = standing = Verdict(**verdict.verdict(record, config.until))
        if setback and current:
            standing = current.manifest.verdict or judged
            judged = Verdict(fit=False, text=f"The models are worse than earlier ones: {setback}.")
        new = Bundle(manifest.model_copy(update={"verdict": judged}), new.weights)
        self._versions.amend(new)
        objection = setback or self._offer(new)
        record |= {"served": not objection, "objection": objection}
        record["verdict"] = standing.model_dump(exclude={"command"})
        store.commit(key, record)
        return record

    def _fit(self, index: int, roster: Roster, inherited: list[str], version: int) -> Bundle:
        current = self._versions.current()
        tasks = [*(current.manifest.training_tasks if current else []), *roster["tasks"]]
        about = {"version": version, "command": self.command, "verdict": _UNCHECKED}
        about["training_tasks"] = list(dict.fromkeys(tasks))
        skills = Catalog.of(self.world).load_skills(self._with_data(roster, current))
        run_jobs = partial(self._map, index, "train", train)
        return fitting.fit(
            self._store, self.config, self.world, skills, current, inherited, about, run_jobs
        )

    def _offer(self, new: Bundle) -> str:
        """Go on from these models, and serve them unless there is a reason, which is returned."""
        versions, share, in_use = self._versions, self.config.training.held_out, self.in_use()
        if in_use and (risk := replacing.risk(self._store, share, self.world, new, in_use)):
            versions.hold_back(new.manifest.version)
            return risk
        versions.serve(new.manifest.version)
        return ""

    def _with_data(self, roster: Roster, served: Bundle | None) -> list[str]:
        """The skills that have a model, or transitions to make one from."""
        for name in self._skills(roster):
            modelled = served and name in served.manifest.skills
            if not (modelled or any(self._store.split(name, self.config.training.held_out))):
                self.set_aside[name] = why_no_data(self.simulate)
        if not (served or self._skills(roster)):
            causes = "; ".join(f"{name}: {cause}" for name, cause in self.set_aside.items())
            raise TrainingError(f"no skill is left to learn. {causes}")
        return self._skills(roster)

    def _evaluate(self, index: int, roster: Roster) -> dict[str, Any]:
        settings, bundle = self.config.evaluation, self._versions.current()
        assert bundle
        skills = [name for name in self._skills(roster) if name in bundle.manifest.skills]
        tasks = self._tasks(settings.tasks if settings.episodes and skills else [])
        run_jobs = partial(self._map_guarded, index)
        return evaluate(self.world, bundle, skills, tasks, settings.episodes, run_jobs)

    def _map_guarded(
        self,
        index: int,
        phase: str,
        function: Callable[[Any], Result],
        jobs: Sequence[Any],
        suspect: str = "",
    ) -> Iterator[Result]:
        """`_map`, up to the first job in which a plugin fails."""
        for result in self._map(index, phase, partial(guarded, function, suspect), jobs):
            if isinstance(result, Failure):
                self.set_aside[result.name] = result.cause
                return
            yield result

    def _map(
        self, index: int, phase: str, function: Callable[[Any], Result], jobs: Sequence[Any]
    ) -> Iterator[Result]:
        if jobs:
            self.on_progress(Progress(index, phase, 0, len(jobs)))
        for done, result in enumerate(self.workers.map(function, jobs), start=1):
            yield result
            self.on_progress(Progress(index, phase, done, len(jobs)))

"""`sem learn`, `sem check-models`, `sem models` and `sem experience`."""

import json
import shlex
import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

from tqdm import tqdm

from sem_cli import inputs, report
from sem_core import PddlWorld
from sem_core.errors import InputError, ModelError
from sem_core.learning.checking import checked_models
from sem_core.learning.config import Config, load_config
from sem_core.learning.logs import LogReader
from sem_core.learning.loop import Learner, Progress
from sem_core.learning.run_folder import forget_observations, read_observations, writing
from sem_core.models.experience import record_rows
from sem_core.models.versions import Versions, load_models
from sem_core.pddl.disagreements import disagreements
from sem_core.rules.words import gaps
from sem_core.workers import open_workers


class Bars:
    """One progress bar per phase on a terminal, and one line per phase elsewhere."""

    def __init__(self) -> None:
        self._bar: tqdm[Any] | None = None

    def __call__(self, progress: Progress) -> None:
        """Show how far a phase has come."""
        title = f"round {progress.round}: {progress.phase}"
        if self._bar is None or not progress.done:
            self._bar = tqdm(desc=title, total=progress.total, disable=None, leave=False)
            if self._bar.disable:
                print(f"{title} ({progress.total} jobs)", file=sys.stderr)
        self._bar.update(progress.done - self._bar.n)
        if progress.done == progress.total:
            self._bar.close()


def learn(args: Namespace) -> int:
    """Run or resume lifelong learning. The status is 1 if the models are not fit."""
    world = inputs.world(args)
    config = load_config(args.config, world)
    inputs.print_notes(args, world)
    words = _words(args, "world", "workcell", "config", "out")
    words += [word for path in args.logs for word in ("--from", path)]
    command = shlex.join(["sem", "learn", *words, *["--no-simulation"] * args.no_simulation])
    stream, imported = sys.stderr if args.json else sys.stdout, dict[str, int]()

    def show(record: dict[str, Any]) -> None:
        print(_round_report(record, config.training.least_executions), file=stream, flush=True)

    def show_import(reader: LogReader, added: int) -> None:
        for warning in reader.warnings:
            print(f"warning: {warning}", file=sys.stderr)
        imported.update(read=reader.read, added=added, skipped=reader.skipped)
        imported.update({"interrupted": reader.interrupted} if reader.interrupted else {})
        skipped = f"; skipped {reader.skipped} in which an object vanished" * bool(reader.skipped)
        skipped += f"; left out {reader.interrupted} that were interrupted" * bool(
            reader.interrupted
        )
        print(f"read {reader.read} executions, of which {added} are new{skipped}", file=stream)

    with open_workers(args.workers, args.ray_address) as workers:
        learner = Learner(config, Path(args.out), world, workers, command, Bars(), show)
        learner.logs, learner.on_import = list(map(Path, args.logs)), show_import
        learner.simulate = not args.no_simulation
        rounds = learner.run()
    served = Versions(Path(args.out)).served()
    done = f"{len(rounds)} rounds done; use version {served} with --models {shlex.quote(args.out)}"
    summary: dict[str, object] = {"success": True, "served": served, "rounds": rounds}
    if verdict := rounds[-1].get("verdict"):
        summary |= {"success": verdict["fit"], "verdict": verdict}
        done += f"\n{verdict['text']}"
        if not verdict["fit"]:
            done += f"\n{_advice(config, learner.simulate)}"
    if open_questions := _open_questions(learner):
        summary["open_questions"] = open_questions
        done = "\n".join([*open_questions, "", done])
    print(json.dumps(summary | ({"imported": imported} if imported else {})) if args.json else done)
    return int(not summary["success"])


def _open_questions(learner: Learner) -> list[str]:
    """Where a domain file is wrong, what the executions cannot show, and what to record next."""
    world, lines = learner.world, []
    if isinstance(world, PddlWorld) and world.can_simulate:
        logged = (t for path in learner.logs for t in LogReader(world).transitions(path))
        lines += [f"{world.domain} is wrong: {line}" for line in disagreements(world, logged)]
    if learner.simulate or not Versions(learner.folder).served():
        return lines
    entries = load_models(world, learner.folder).manifest.skills.items()
    if found := [gap for name, e in entries if e.rules and (gap := gaps(name, e.rules))]:
        explore = shlex.join(
            ["sem", "explore", "--world", world.name, "--models", str(learner.folder)]
        )
        advice = "To widen the rules, record those skills where one such condition does not hold"
        lines += [*found, f"{advice}, whether they then work or fail. `{explore}` does that."]
    return lines


def check_models(args: Namespace) -> int:
    """Judge stored models as a round of learning would. The status is 1 if they are not fit."""
    world, out = inputs.world(args), Path(args.out)
    config, bundle = load_config(args.config, world), load_models(world, args.models)
    if out.exists():
        raise InputError(f"{out} exists already; --out names a new folder")
    with writing(out):
        out.parent.mkdir(parents=True, exist_ok=True)
    words = _words(args, "world", "workcell", "models", "config", "problems", "out")
    command = shlex.join(["sem", "check-models", *words])
    with open_workers(args.workers, args.ray_address) as workers:
        bundle = checked_models(bundle, world, config, workers, command, args.problems)
    with writing(out):
        bundle.save(out)
    verdict = bundle.manifest.verdict
    assert verdict
    summary = {"success": verdict.fit, "verdict": verdict.model_dump()}
    done = f"{verdict.text}\nThey are saved with this verdict; use --models {shlex.quote(args.out)}"
    print(json.dumps(summary) if args.json else done)
    return int(not verdict.fit)


def _words(args: Namespace, *names: str) -> list[str]:
    """The options that were given, as they would be typed."""
    given = {name: getattr(args, name) for name in names}
    return [word for name, value in given.items() if value for word in (f"--{name}", str(value))]


def _advice(config: Config, simulating: bool) -> str:
    if not simulating:
        return "Record more executions of the weak skills, and add them with --from."
    if config.exact_rounds:
        return "Take `rounds` out of the config, and learning goes on until plans work."
    limits = "`until.minutes`" + " and `rounds`" * bool(config.rounds)
    return f"Raise {limits} in the config, and run the same command to go on."


def models(args: Namespace) -> None:
    """List a run's versions, after choosing one if asked."""
    versions = Versions(Path(args.run))
    if not versions.numbers():
        raise ModelError(f"{args.run} is not a run folder with models; `sem learn` makes one")
    if args.serve:
        versions.serve(args.serve)
    rows = [
        {"version": n, "served": n == versions.served(), **_about(versions, n)}
        for n in versions.numbers()
    ]
    print(json.dumps({"versions": rows}) if args.json else report.table(rows))


def experience(args: Namespace) -> None:
    """List what a run folder's executions have shown, after forgetting it if asked."""
    world, folder = inputs.world(args), Path(args.run)
    if not folder.is_dir():
        raise InputError(f"there is no run folder {folder}")
    if args.forget:
        forget_observations(folder, world)
    rows = [
        {"on": source, **row}
        for source in ("robot", "twin")
        for row in record_rows(world, read_observations(folder, world, source))
    ]
    table = report.table(rows) if rows else "no executions are remembered"
    print(json.dumps({"lessons": rows}) if args.json else table)


def _about(versions: Versions, number: int) -> dict[str, object]:
    try:
        manifest = versions.read(number).manifest
    except ModelError as error:
        return {"fit": None, "skills": str(error)}
    return {"fit": manifest.verdict and manifest.verdict.fit, "skills": ",".join(manifest.skills)}


def _round_report(record: dict[str, Any], enough: int) -> str:
    verdict = "served" if record["served"] else f"kept but not served ({record['objection']})"
    dropped = f"{record['unstable']} unstable and {record['refused']} refused trials dropped so far"
    rows = [
        {
            "skill": skill,
            "transitions": record["transitions"].get(skill, 0),
            "held out": int(scores.get("transitions", 0)),
            "moved objects' error, mm": scores.get("median_moved_error_mm"),
            "wholly right": scores.get("transition_accuracy"),
            **{
                f"{kind} changes": int(scores.get(f"{kind}_changes", 0))
                for kind in ("real", "predicted", "right")
            },
            "cost error": scores.get("median_cost_error"),
        }
        for skill, scores in record["held_out"].items()
    ]
    tasks = [
        f"task {task}: success {result['success_rate']:.0%}"
        + (f", cost {result['mean_cost']:.2f}" if result["mean_cost"] is not None else "")
        for task, result in record["tasks"].items()
    ]
    if check := record.get("check"):
        steps, surprises = (sum(check[name].values()) for name in ("steps", "surprises"))
        tasks.append(
            f"new problems: {check['solved']} of {check['problems']} solved; "
            f"{surprises} of {steps} steps were surprises"
        )
    aside = [f"{name} was set aside: {why}" for name, why in record["set_aside"].items()]
    aside += [
        f"{name} has too little data to plan with: it worked {count} times, and needs {enough}"
        for name, count in record["too_little_data"].items()
    ]
    title = f"round {record['round']}: version {record['version']} {verdict}; {dropped}"
    return "\n".join([title, report.table(rows), *tasks, *aside, ""])

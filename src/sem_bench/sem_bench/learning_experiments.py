"""The paper's experiments that train models."""

from collections.abc import Iterator
from statistics import fmean
from typing import Any

from sem_bench import SKILLS, Row, cells
from sem_bench.study import Study
from sem_core.execution.trials import statistics
from sem_core.learning.plots import progress_plot
from sem_tabletop.resources import PAPER_MODELS

# Costs that the paper gives in numbers, by task and count of skills; the rest it only plots.
_PAPER_COSTS = {("A", 2): 9.0, ("A", 3): 1.5, ("B", 1): 6.41, ("B", 2): 4.1, ("B", 3): 3.89}
_PAPER_PRECONDITIONS = {1: (0.96, 6.44), 2: (0.90, 4.35)}


def _config(study: Study, rounds: int, schedule: list[Any], states: int, steps: int) -> Row:
    paths = {"states": study.size(2, 1), "paths": study.size(3, 1), "doubtful_paths": 0}
    return {
        "rounds": rounds,
        "schedule": schedule,
        "seeding": {"states": study.size(states, 3), "params": 2},
        "until": {"problems": study.size(4, 1)},
        "collection": paths | {"probes": 0},
        "training": {
            "epochs": 2000,
            "max_steps": study.size(steps, 20),
            "batch": 48,
            "architecture": "cubes",
        },
    }


def lifelong(study: Study) -> Iterator[Row]:
    """Cost and success as the four skills join: trained on A and tested on B, then C and D.

    The next skill joins once plans for the training task work, or after a few rounds.
    """
    for train, test in ("AB", "CD"):
        schedule: list[Row] = []
        stages: list[Row] = []
        for skill in SKILLS:
            first = stages[-1]["round"] + 1 if stages else 0
            schedule.append({"round": first, "skills": [skill], "tasks": [train]})
            rounds = study.learn(
                f"lifelong_{train}", _stage(study, schedule), like="lifelong_A" * (train != "A")
            )
            # A study that is resumed has gone through the later stages already.
            later = (r["round"] for r in rounds[first + 1 :] if r["joined"])
            done = rounds[: next(later, len(rounds))]
            last, version = done[-1], max(r["version"] for r in done if r["served"])
            stages.append(
                last | {"joined": [skill], "tasks": _tried(study, train, test, schedule, version)}
            )
        study.write(f"lifelong_{train}{test}.png", progress_plot(stages))
        for task in (train, test):
            for skills, record in enumerate(stages, start=1):
                yield {
                    "task": task,
                    "round": record["round"],
                    "joined": record["joined"][0],
                    **cells.from_statistics(found := record["tasks"][task]),
                    "with newest skill": found["with_newest_skill"],
                    "paper's cost": _PAPER_COSTS.get((task, skills)),
                }


def _stage(study: Study, schedule: list[Row]) -> Row:
    config = _config(study, schedule[-1]["round"] + study.size(3, 1), schedule, 100, 1200)
    config["until"] = {"success": 1, "problems": study.size(16, 1), "minutes": 60}
    config["collection"] |= {"states": 0, "probes": study.size(160, 0)}
    config["training"]["architecture"] = "blocks"
    return config


def _tried(study: Study, train: str, test: str, schedule: list[Row], version: int) -> Row:
    """Open-loop statistics of both tasks, with the models that a stage ended with."""
    skills, results = SKILLS[: len(schedule)], {}
    for task in (train, test):
        name = f"lifelong_{task}_{len(skills)}"
        setup = study.setup(skills, f"lifelong_{train}/models/v{version:04d}")
        episodes = study.episodes(name, setup, task, study.size(10, 1))
        used = [e["success"] and skills[-1] in [s["skill"] for s in e["steps"]] for e in episodes]
        results[task] = statistics(episodes) | {"with_newest_skill": fmean(used)}
    return results


def data(study: Study) -> Iterator[Row]:
    """Success on B per transition, with data from plans for A or from random skill sequences."""
    schedule = [{"round": 0, "skills": list(SKILLS[:2]), "tasks": ["A"]}]
    for source in ("planner", "random"):
        config = _config(study, study.size(4, 2), schedule, 6, 500)
        config["collection"] |= {"source": source, "states": study.size(4, 1), "random_length": 4}
        config["evaluation"] = {"tasks": ["B"], "episodes": study.size(12, 1)}
        for record in study.learn(f"data_{source}", config):
            total = sum(record["transitions"].values())
            yield {
                "data": source,
                "transitions": total,
                **cells.from_statistics(record["tasks"]["B"]),
            }


def latent(study: Study) -> Iterator[Row]:
    """Latent-space models, trained on A, beside the shipped state-space models."""
    skills = SKILLS[: study.size(4, 1)]
    config = _config(study, 2, [{"round": 0, "skills": list(skills), "tasks": ["A"]}], 120, 1500)
    config["training"] |= {"architecture": "latent", "batch": 32}
    study.learn("latent", config, like="lifelong_A")
    for task in "AB":
        count = study.size(30, 1)
        state = study.episodes(f"state_{task}", study.setup(skills), task, count)
        coded = study.episodes(f"latent_{task}", study.setup(skills, "latent"), task, count)
        for name, episodes in (("state", state), ("latent", coded)):
            ratio = {"cost / state's": cells.cost_ratio(episodes, state)}
            yield {"task": task, "space": name, **cells.outcome(episodes), **ratio}


def preconditions(study: Study) -> Iterator[Row]:
    """Task B with classifiers in place of the written preconditions."""
    config = _config(study, 1, [], 1, 1500)
    config["start_from"] = str(PAPER_MODELS)
    # A larger classifier learns its few failures by heart, and the search finds what it lets by.
    config["training"] |= {"hidden": 32, "weight_decay": 0.5, "jitter": 0.005}
    trials = {"pick_place": study.size(1600, 6), "tray_slide": study.size(150, 3)}
    study.learn("preconditions", config | {"preconditions": {"trials": trials}})
    for count, (success, cost) in _PAPER_PRECONDITIONS.items():
        setup = study.setup(SKILLS[:count], "preconditions", learned_preconditions=True)
        episodes = study.episodes(f"preconditions_{count}", setup, "B", study.size(60, 1))
        paper = {"paper's success": success, "paper's cost": cost}
        yield {"skills": count, **cells.outcome(episodes), **paper}

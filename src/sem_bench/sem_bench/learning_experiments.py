"""The paper's experiments that train models."""

from collections.abc import Iterator
from typing import Any

from sem_bench import SKILLS, Row, cells
from sem_bench.study import Study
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
        "collection": paths,
        "training": {
            "epochs": 2000,
            "max_steps": study.size(steps, 20),
            "batch": 48,
            "architecture": "cubes",
        },
    }


def lifelong(study: Study) -> Iterator[Row]:
    """Cost and success as the four skills join: trained on A and tested on B, then C and D."""
    for train, test in ("AB", "CD"):
        schedule = [{"round": i, "skills": [s], "tasks": [train]} for i, s in enumerate(SKILLS)]
        config = _config(study, study.size(5, 4), schedule, 60, 700)
        config["evaluation"] = {"tasks": [train, test], "episodes": study.size(5, 1)}
        rounds = study.learn(f"lifelong_{train}", config, like="lifelong_A" * (train != "A"))
        study.write(f"lifelong_{train}{test}.png", progress_plot(rounds))
        for task in (train, test):
            for record in rounds:
                found, skills = record["tasks"][task], min(record["round"] + 1, len(SKILLS))
                yield {
                    "task": task,
                    "round": record["round"],
                    "joined": ",".join(record["joined"]) or None,
                    **cells.from_statistics(found),
                    "with newest skill": found["with_newest_skill"],
                    "paper's cost": _PAPER_COSTS.get((task, skills)),
                }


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

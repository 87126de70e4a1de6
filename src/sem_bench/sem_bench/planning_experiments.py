"""The paper's experiments that only plan and execute, with the shipped models."""

from collections.abc import Iterator
from itertools import product

from sem_bench import SKILLS, Row, cells
from sem_bench.study import Study
from sem_core.search.settings import Settings, preset

_PAPER_PLAN_S = {"A": (11.3, 20.2, 0.6, 1.3), "B": (7.4, 14.9, 18.0, 22.1)}
_PAPER_SIMULATOR_RATIO = {"A": 597, "C": 1772}
# By task and count of skills: the guided planner's cost and seconds, then the random one's.
_PAPER_RANDOM = {
    ("A", 2): ((9.0, 20.2), (11.63, 641.9)),
    ("A", 3): ((1.5, 0.6), (2.34, 5.69)),
    ("B", 2): ((4.3, 14.9), (6.67, 432.22)),
    ("B", 3): ((3.89, 18.0), (5.72, 311.78)),
}
# By edge length and number of red blocks: the cost with one skill, and with two.
_PAPER_BLOCKS = {
    (0.04, 3): (6.41, 4.1),
    (0.03, 3): (6.56, 4.04),
    (0.02, 3): (6.47, 4.12),
    (0.04, 2): (4.33, 3.2),
    (0.04, 1): (1.91, 1.96),
}


def _searches(study: Study, name: str, task: str, skills: int) -> cells.Episodes:
    slow = name != "default"
    settings = preset(name).changed(timeout=study.size(20, 1)) if slow else Settings()
    setup = study.setup(SKILLS[:skills], settings=settings)
    return study.episodes(f"{name}_{task}_{skills}", setup, task, study.size(4 if slow else 10, 1))


def plan_time(study: Study) -> Iterator[Row]:
    """Plan time against the number of skills."""
    for task, skills in product("AB", range(1, study.size(5, 2))):
        for name in ("paper", "default"):
            episodes = _searches(study, name, task, skills)
            row = {"task": task, "skills": skills, "preset": name, "n": len(episodes)}
            yield row | cells.timing(episodes) | {"paper's s": _PAPER_PLAN_S[task][skills - 1]}


def simulator(study: Study) -> Iterator[Row]:
    """The paper's search over physics, and over the models."""
    settings, count = preset("paper").changed(timeout=study.size(300, 1)), study.size(2, 1)
    skills = SKILLS[study.size(0, 2) :]
    for task, paper in _PAPER_SIMULATOR_RATIO.items():
        timings = []
        for physics in (True, False):
            setup = study.setup(skills, settings=settings, plan_with_simulator=physics)
            timings.append(
                cells.timing(study.episodes(f"physics_{physics}_{task}", setup, task, count))
            )
        slow, quick = (timing["median s"] for timing in timings)
        row = {"task": task, "n": count, "simulator s": slow, "timed out": timings[0]["timed out"]}
        yield row | {"models s": quick, "ratio": slow / quick, "paper's ratio": paper}


def random_planner(study: Study) -> Iterator[Row]:
    """Guided against random expansion, on the paper's four problems."""
    for (task, skills), (guided, random) in list(_PAPER_RANDOM.items())[: study.size(4, 2)]:
        for name, (cost, seconds) in (("default", guided), ("paper", guided), ("random", random)):
            episodes = _searches(study, name, task, skills)
            times = {key: cells.timing(episodes)[key] for key in ("median s", "timed out")}
            row = {
                "task": task,
                "skills": skills,
                "preset": name,
                **cells.outcome(episodes),
                **times,
            }
            yield row | {"paper's cost": cost, "paper's s": seconds}


def blocks(study: Study) -> Iterator[Row]:
    """Task B with other sizes and numbers of red blocks, with no retraining."""
    for ((size, red), paper), skills in product(_PAPER_BLOCKS.items(), range(1, study.size(3, 2))):
        scene = {"blocks": {"red": red, "green": 6 - red}, "size": size}
        name, setup = f"blocks_{size}_{red}_{skills}", study.setup(SKILLS[:skills])
        episodes = study.episodes(
            name, setup, "B", study.size(20 if size < 0.04 else 10, 1), **scene
        )
        row = {"size": size, "red": red, "skills": skills, **cells.outcome(episodes)}
        yield row | {"paper's cost": paper[skills - 1]}

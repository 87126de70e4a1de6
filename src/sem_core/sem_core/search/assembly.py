"""Chooses the default search's parts for one problem."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from sem_core.models.effect import EffectModel
from sem_core.search.batching import BatchSchedule
from sem_core.search.budget import Budget
from sem_core.search.expansion import Expander
from sem_core.search.fact_heuristic import FactHeuristic
from sem_core.search.heuristics import GoalCountHeuristic, Heuristic, RegionHeuristic, TaskHeuristic
from sem_core.search.incumbent import Incumbent
from sem_core.search.loop import Improver, SearchLoop
from sem_core.search.making_way import make_way
from sem_core.search.novelty import Novelty, ValueNovelty
from sem_core.search.open_list import OpenList
from sem_core.search.optimising import ParameterOptimiser, is_blind
from sem_core.search.pruning import DuplicateDetection, Pruner, SiblingMerging
from sem_core.search.ranking import Ranking
from sem_core.search.refinement import refine, shorten
from sem_core.search.regions import find_regions
from sem_core.search.sampling import Samples, focus_on_unmet, sample_valid, supported_steps
from sem_core.search.settings import Settings
from sem_core.search.stopping import StoppingRule
from sem_core.search.survey import Survey
from sem_core.search.tuning import Tuning
from sem_core.skill import BaseSkill
from sem_core.state import Array, ObjectState
from sem_core.task import BaseTask
from sem_core.world import World


def choose_heuristic(
    world: World,
    task: BaseTask,
    start: ObjectState,
    surveys: Sequence[Survey],
    settings: Settings,
    tuning: Tuning,
    optimised: bool = False,
) -> Heuristic:
    """Return the best informed heuristic that the world, the task and the surveys allow.

    Goal regions are looked for only if parameters will be `optimised`.
    """
    if settings.engine == "guided" and settings.zone_heuristic:
        knows_moves = world.fact_names and all(survey.moves is not None for survey in surveys)
        if knows_moves and task.wanted_facts(start) is not None:
            epsilon = settings.epsilon or tuning.epsilon
            return FactHeuristic(world, task, surveys, start, epsilon, tuning)
        if task.unmet(start.repeated(1)) is not None:
            if optimised and (regions := find_regions(task, start)):
                return RegionHeuristic(world, task, surveys, settings.epsilon, regions)
            return GoalCountHeuristic(world, task, surveys, settings.epsilon)
    return TaskHeuristic(world, task, surveys, settings.epsilon)


def optimises(
    world: World, skills: Sequence[BaseSkill], model: EffectModel, settings: Settings
) -> bool:
    """Return whether parameters are optimised. A fact is a target that sampling seldom misses."""
    wanted = settings.engine == "guided" and settings.refinement
    return wanted and not (world.fact_names or model.is_slow) and any(map(is_blind, skills))


def assemble(
    expander: Expander,
    settings: Settings,
    rng: np.random.Generator,
    budget: Budget,
    incumbent: Incumbent,
    tuning: Tuning,
) -> SearchLoop:
    """Return the loop for an expander whose tree is new."""
    tree, heuristic = expander.tree, expander.heuristic
    task, objects, has_facts = heuristic.task, len(tree.start.ids), bool(heuristic.world.fact_names)

    optimiser = None
    if optimises(heuristic.world, tree.skills, expander.model, settings) and (
        heuristic.slope(tree.start.repeated(1)).any()
    ):
        optimiser = ParameterOptimiser(expander, rng, tuning)

    def sample(index: int, nodes: Array) -> Samples:
        skill, states = tree.skills[index], expander.states(nodes)
        if (rules := expander.model.rules.get(skill.name)) and rules.complete:
            return supported_steps(skill, rules, states)
        # Without facts, an object that the goal does not name may be a door or a tool.
        crowded = has_facts and objects > tuning.usual_objects
        focus = focus_on_unmet(task, states, rng, tuning.neighbours) if crowded else None
        owners, params = sample_valid(skill, states, skill.branching, rng, 2, task, focus=focus)
        if optimiser:
            better = optimiser(index, nodes)
            owners, params = np.append(owners, better[0]), np.vstack([params, better[1]])
        return owners, params

    pruners: list[Pruner] = []
    if settings.merging and has_facts:
        pruners.append(SiblingMerging(tree, rng))
    if settings.novelty and not has_facts:
        pruners.append(DuplicateDetection(tree.start, rng))
    improvers: list[Improver] = []
    if settings.making_way:
        improvers.append(partial(make_way, expander, rng, tuning))
    if settings.refinement:
        improvers += [
            partial(shorten, expander, task),
            partial(refine, expander, task, rng, tuning),
        ]
    novelty = Novelty(tree.start, not has_facts, rng) if settings.novelty else None
    values = ValueNovelty(tree.start, tuning.value_bins, rng) if novelty and not has_facts else None
    queues = len(heuristic.weights) if settings.several_queues else 1
    ranking = Ranking(tree, heuristic, queues, novelty, values, tuning, expander.risk)
    return SearchLoop(
        expander,
        task,
        sample,
        ranking,
        OpenList(ranking.queues),
        BatchSchedule(expander.size, tuning),
        pruners,
        improvers,
        StoppingRule(settings, expander.size, tuning),
        budget,
        incumbent,
        # Every object may need freeing, moving aside and then moving for good.
        settings.max_depth or 3 * objects + 2,
        settings.least_confidence,
        settings.partial_expansion,
        tuning,
    )

"""Makes a plan cheaper and safer by leaving steps out, and by trying other parameters."""

import math

import numpy as np

from sem_core.search.expansion import Edges, Expander
from sem_core.search.sampling import draw_near, sample_valid
from sem_core.search.tuning import Tuning
from sem_core.task import BaseTask


def shorten(expander: Expander, task: BaseTask, goal: int) -> int:
    """Return a goal node that is no dearer than `goal`, less the steps that it can do without."""
    while (shorter := _without_a_step(expander, task, goal)) != goal:
        goal = shorter
    return goal


def _without_a_step(expander: Expander, task: BaseTask, goal: int) -> int:
    """Leave out each step in turn, with the later ones that would then fail or do nothing."""
    tree, has_facts = expander.tree, bool(expander.heuristic.world.fact_names)
    # Each of these nodes is the end of the path so far, less one step and those that needed it.
    ends = np.empty(0, int)
    for node in tree.path(goal):
        index, confidence = int(tree.nodes.skill[node]), tree.nodes.confidence[node]
        if len(ends):
            skill, like = tree.skills[index], tree.states(np.array([node]))
            params = np.tile(tree.nodes.params[node, : len(skill.parameters)], (len(ends), 1))
            rows = np.flatnonzero(skill.precondition(expander.states(ends), params))
            new = expander.successors([Edges(index, ends[rows], params[rows])], like)
            useful = tree.moved(new) & np.isfinite(new.g) & (new.confidence > confidence / 2)
            ends[rows[useful]] = tree.add(new[useful])
        parent = tree.nodes.parent[node]
        # Facts lead the search well enough that a step which changes one is seldom in vain.
        changes_a_fact = has_facts and (tree.nodes.marks[node] != tree.nodes.marks[parent]).any()
        if node != goal and not changes_a_fact:
            ends = np.append(ends, parent)
    if len(ends):
        ends = ends[np.asarray(task.satisfied(expander.states(ends)), bool)]
    return int(min([goal, *ends], key=lambda node: tree.nodes.g[node]))


def refine(
    expander: Expander, task: BaseTask, rng: np.random.Generator, tuning: Tuning, goal: int
) -> int:
    """A beam search along the path to `goal`; returns a goal node that is no dearer.

    Each step keeps its skill and must leave the objects with the same marks as before.
    """
    tree = expander.tree
    beam = np.array([0])
    near_count, far_count = (
        math.ceil(n / expander.size**2) for n in (tuning.near_samples, tuning.far_samples)
    )
    for node in tree.path(goal):
        index = int(tree.nodes.skill[node])
        skill, states = tree.skills[index], expander.states(beam)
        own = tree.nodes.params[node, : len(skill.parameters)]
        owners, near = draw_near(skill, states, near_count, rng, own, task)
        close = np.append(np.arange(len(beam)), owners), np.vstack([*[own] * len(beam), near])
        owners, params = sample_valid(skill, states, far_count, rng, task=task, besides=close)
        like = tree.states(np.array([node]))
        new = expander.successors([Edges(index, beam[owners], params)], like)
        new = new[np.isfinite(new.g)]
        if node == goal:
            new = new[np.asarray(task.satisfied(tree.start.as_in(new)), bool)]
        else:
            new = new[(new.marks == tree.nodes.marks[node]).all(axis=1)]
        # The plan's own node stays in the beam, in case the cheaper ones lead nowhere.
        beam = np.append(tree.add(new[np.argsort(new.g)[: tuning.refinement_beam]]), node)
    return int(beam[tree.nodes.g[beam].argmin()])

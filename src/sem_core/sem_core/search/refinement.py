"""Makes a plan cheaper and safer by leaving steps out, and by trying other parameters."""

import math

import numpy as np

from sem_core.search.expansion import Edges, Expander
from sem_core.search.sampling import draw_near, sample_valid
from sem_core.search.tuning import Tuning
from sem_core.task import BaseTask


def shorten(expander: Expander, task: BaseTask, goal: int) -> int:
    """A goal node that is no dearer than `goal`, without one of the steps that change no mark."""
    tree, nodes = expander.tree, expander.tree.nodes
    path = tree.path(goal)
    # Each of these nodes is the end of the path so far, less one step.
    ends = np.empty(0, int)
    for node in path:
        index, parent = int(nodes.skill[node]), nodes.parent[node]
        if len(ends):
            skill = tree.skills[index]
            params = np.tile(nodes.params[node, : len(skill.parameters)], (len(ends), 1))
            valid = np.asarray(skill.precondition(expander.states(ends), params), bool)
            new = expander.successors([Edges(index, ends[valid], params[valid])])
            ends = tree.add(new[np.isfinite(new.g)])
        if node != goal and (nodes.marks[node] == nodes.marks[parent]).all():
            ends = np.append(ends, parent)
    if len(ends):
        ends = ends[np.asarray(task.satisfied(expander.states(ends)), bool)]
    return int(min([goal, *ends], key=lambda node: nodes.g[node]))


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
        new = expander.successors([Edges(index, beam[owners], params)])
        new = new[np.isfinite(new.g)]
        if node == goal:
            new = new[np.asarray(task.satisfied(tree.start.with_values(new.values)), bool)]
        else:
            new = new[(new.marks == tree.nodes.marks[node]).all(axis=1)]
        # The plan's own node stays in the beam, in case the cheaper ones lead nowhere.
        beam = np.append(tree.add(new[np.argsort(new.g)[: tuning.refinement_beam]]), node)
    return int(beam[tree.nodes.g[beam].argmin()])

"""Makes a plan cheaper and safer by trying parameters close to its own."""

import numpy as np

from sem_core.search.expansion import Edges, Expander
from sem_core.search.sampling import sample_near, sample_valid
from sem_core.task import BaseTask

_BEAM, _SAMPLES = 4, 28


def refine(expander: Expander, task: BaseTask, goal: int, rng: np.random.Generator) -> int:
    """A beam search along the path to `goal`; returns a goal node that is no dearer.

    Each step keeps its skill and must leave the objects with the same marks as before.
    """
    tree = expander.tree
    beam = np.array([0])
    for node in tree.path(goal):
        index = int(tree.nodes.skill[node])
        skill, states = tree.skills[index], expander.states(beam)
        own = tree.nodes.params[node, None, : len(skill.parameters)]
        again = np.repeat(own, len(beam), axis=0)
        valid = np.flatnonzero(skill.precondition(states, again))
        near_owners, near = sample_near(skill, states, _SAMPLES, rng, own, True, task)
        far_owners, far = sample_valid(skill, states, _SAMPLES, rng, task=task)
        parents = beam[np.concatenate([valid, near_owners, far_owners])]
        new = expander.successors([Edges(index, parents, np.vstack([again[valid], near, far]))])
        new = new[np.isfinite(new.g)]
        if node == goal:
            new = new[np.asarray(task.satisfied(tree.start.with_values(new.values)), bool)]
        else:
            new = new[(new.marks == tree.nodes.marks[node]).all(axis=1)]
        # The plan's own node stays in the beam, in case the cheaper ones lead nowhere.
        beam = np.append(tree.add(new[np.argsort(new.g)[:_BEAM]]), node)
    return int(beam[tree.nodes.g[beam].argmin()])

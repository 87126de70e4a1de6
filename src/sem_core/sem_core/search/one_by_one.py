"""The paper's search: weighted A* that expands one node at a time."""

from collections.abc import Hashable, Iterator

import numpy as np

from sem_core.search.astar import Successor, weighted_astar
from sem_core.search.budget import Budget
from sem_core.search.expansion import Edges, Expander
from sem_core.search.incumbent import Incumbent
from sem_core.search.loop import End
from sem_core.search.plan import Plan
from sem_core.search.sampling import sample_valid
from sem_core.search.settings import Settings
from sem_core.search.tree import Nodes

_SAME_STATE_TOLERANCES = 0.4
# The Python objects that A* keeps for each node, besides its key.
_BOOKKEEPING_BYTES = 600


def search_one_by_one(
    expander: Expander,
    settings: Settings,
    budget: Budget,
    rng: np.random.Generator,
    incumbent: Incumbent,
) -> End:
    """Search one tree, and give its one plan to the incumbent."""
    tree, start, task = expander.tree, expander.tree.start, expander.heuristic.task
    node_bytes = _BOOKKEEPING_BYTES + 4 * start.values.size

    def keys(nodes: Nodes) -> list[Hashable]:
        cells = np.round(nodes.values / (_SAME_STATE_TOLERANCES * start.layout.tolerances))
        return list(zip(map(np.ndarray.tobytes, cells.astype(np.int32)), nodes.atoms, strict=True))

    def expand(node: int) -> Iterator[Successor]:
        tree.expanded.add(node)
        states, edges = expander.states(np.array([node])), []
        for index, skill in enumerate(tree.skills):
            owners, params = sample_valid(skill, states, skill.branching, rng, 4, task)
            edges.append(Edges(index, owners + node, params))
        new = expander.all_successors(edges)
        new = new[np.isfinite(new.g) & np.isfinite(new.values).all(axis=(1, 2))]
        states = start.as_in(new)
        columns = (tree.add(new), new.g, task.heuristic(states), task.satisfied(states))
        numbers, costs, estimates, reached = (column.tolist() for column in columns)
        budget.memory = tree.peak_bytes + tree.size * node_bytes
        return map(Successor, numbers, keys(new), costs, estimates, reached)

    # The paper's depths (8 for six blocks to move, 5 for three) and its two epsilons.
    unmet = task.unmet(start.repeated(1))
    to_move = len(start.ids) if unmet is None else int(unmet.sum())
    goal = weighted_astar(
        keys(tree.nodes[:1])[0],
        expand,
        settings.epsilon or (20.0 if len(tree.skills) == 1 and to_move == len(start.ids) else 2.0),
        settings.max_depth or to_move + 2,
        budget,
        settings.first_goal,
        rng if settings.engine == "random" else None,
    )
    if goal is None:
        return End.EXHAUSTED
    plan = Plan(start, tree.steps(goal), budget.elapsed, budget.expansions)
    incumbent.offer(plan, float(tree.nodes.g[goal]))
    return End.FINISHED if incumbent.validate() else End.REFUSED

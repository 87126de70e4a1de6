"""Says why a search has found no plan."""

from collections.abc import Sequence
from itertools import zip_longest

import numpy as np

from sem_core.extensions.validation import PlanValidator
from sem_core.search.budget import Budget
from sem_core.search.expansion import Expander
from sem_core.search.fact_heuristic import FactHeuristic
from sem_core.search.survey import Survey
from sem_core.skill import BaseSkill
from sem_core.state import ObjectState
from sem_core.task import BaseTask
from sem_core.world import World


def immovable_object(
    world: World,
    skills: Sequence[BaseSkill],
    surveys: Sequence[Survey] | None,
    state: ObjectState,
    task: BaseTask,
) -> str:
    """Say, before any search, which object has to move although no skill can act on it, if any."""
    if not world.fact_names or (wanted := task.wanted_facts(state)) is None:
        return ""
    pairs = zip(world.facts(state), wanted, strict=True)
    needed = [fact < len(own) and not own[fact] for fact, own in pairs]
    # A skill that the survey could not try may change a fact too.
    idle = [survey.moves == () and survey.least_cost > 0 for survey in surveys or ()]
    movers = [skill for skill, no in zip_longest(skills, idle) if not no]
    found = PlanValidator.of(world).immovable(skills, movers, state, np.array(needed))
    return found and f"{found}; {task.describe_unmet(state)}"


def unreachable_goal(expander: Expander) -> str:
    """Say, before any search, which objects no chain of moves brings to their goal, if any."""
    heuristic, tree = expander.heuristic, expander.tree
    if not isinstance(heuristic, FactHeuristic):
        return ""
    world = heuristic.world
    names, facts = np.array(world.fact_names), world.facts(tree.start)
    routes = {
        f"{names[facts[k]]} to {_either(names[heuristic.wanted[k]].tolist())}"
        for k in heuristic.unreachable(tree.nodes.marks[0])
    }
    if not routes:
        return ""
    unmet, kind = heuristic.task.describe_unmet(tree.start), world.types[0].name
    what = f"a {kind}" if len(world.types) == 1 and kind in unmet else "anything"
    return (
        f"the models know no way to bring {what} from {' or from '.join(sorted(routes))} "
        f"with {', '.join(skill.name for skill in tree.skills)}; {unmet}"
    )


def _either(places: list[str]) -> str:
    """Leaves out what is only a part of another, as "a bowl in crate" is of "crate"."""
    return " or ".join(p for p in places if not any(p.endswith(f" {o}") for o in places))


def failed_search(expander: Expander, budget: Budget, max_depth: int | None, cut_off: bool) -> str:
    """Name the limit that ended the search, and what was still missing in the closest state."""
    tree, task = expander.tree, expander.heuristic.task
    states = expander.states(np.arange(tree.size))
    unmet = task.unmet(states)
    left = task.heuristic(states) + (0 if unmet is None else unmet.sum(axis=1))
    unused = [skill.name for i, skill in enumerate(tree.skills) if i not in expander.applied]
    reason = budget.reason or "every state within the depth limit was tried"
    if max_depth and (cut_off or not budget.reason):
        reason = f"none was found within the depth limit of {max_depth} steps"
    closest = states.rows(row := int(left.argmin()))
    validator = PlanValidator.of(expander.heuristic.world)
    missing = task.describe_unmet(closest)
    parts = [
        reason,
        missing and f"in the closest state, {missing}",
        "" if unmet is None else validator.hindrance(tree.skills, closest, unmet[row]),
        f"never applied: {', '.join(unused)}" if unused else "",
    ]
    return "; ".join(filter(None, parts))

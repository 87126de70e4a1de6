"""Where a robot's executions show a domain file to be wrong."""

from collections import defaultdict
from collections.abc import Iterable

from sem_core.models.examples import Transition
from sem_core.pddl.world import TOLERANCE, PddlWorld
from sem_core.skill import BaseSkill, argument_texts


def disagreements(world: PddlWorld, transitions: Iterable[Transition]) -> list[str]:
    """Say, for each action, in which ways executions went otherwise than the domain has it."""
    skills, found = {skill.name: skill for skill in world.skills()}, defaultdict(list)
    for t in transitions:
        if difference := _difference(world, skills[t.skill], t):
            how, detail = difference
            arguments = ", ".join(argument_texts(skills[t.skill], t.start, t.params))
            found[t.skill, how].append(f"{t.skill}({arguments}){detail}")
    return [
        f"{skill} {how}, {len(examples)} times; the first was {examples[0]}"
        for (skill, how), examples in sorted(found.items())
    ]


def _difference(world: PddlWorld, skill: BaseSkill, t: Transition) -> tuple[str, str] | None:
    outcome = world.simulate(skill, t.start, t.params)
    if t.failed:
        return None if outcome.failure else ("failed where the domain allows it", "")
    if outcome.failure:
        return "worked where the domain forbids it", f", where {outcome.failure}"
    said, seen = (world.situation(state).values for state in (outcome.state, t.final))
    for key in sorted({*said, *seen}):
        if abs(said.get(key, 0) - seen.get(key, 0)) > TOLERANCE:
            value = "held" if key in seen else "did not hold"
            if key[0] in world.pddl.functions:
                value = f"was {seen.get(key, 0):g} and not {said.get(key, 0):g}"
            return "had other effects than the domain's", f", after which ({' '.join(key)}) {value}"
    return None

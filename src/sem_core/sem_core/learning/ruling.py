"""Decides which of a run's transitions each skill's rules are learned from, and which are kept."""

from collections.abc import Mapping, Sequence

from sem_core.layout import Layout
from sem_core.models.examples import Transition
from sem_core.rules.atoms import AtomSet
from sem_core.rules.induction.learning import learn_rules
from sem_core.rules.rule import Bound, Condition, Count, Instance, Rules, Table, is_enumerable
from sem_core.skill import BaseSkill


def rules_for(
    layout: Layout, skills: Sequence[BaseSkill], transitions: Mapping[str, Sequence[Transition]]
) -> dict[str, Rules]:
    """Return the rules that replace a skill's network, or that keep it to what a log supports.

    A network that has learned from a simulator has seen failures enough, and needs no keeping.
    """
    seen = {name: [t for t in own if t.is_observed] for name, own in transitions.items()}
    logged = {name for name, own in transitions.items() if len(own) == len(seen[name])}
    skills = [s for s in skills if s.name in logged or all(map(is_enumerable, s.parameters))]
    found = learn_rules(layout, [s for s in skills if transitions[s.name]], transitions)
    if mixed := [n for n, own in found.items() if seen[n] and n not in logged and not own.complete]:
        # Where rules fit each of the two but not both, the simulator is wrong about the robot.
        simulated = {n: [t for t in transitions[n] if not t.is_observed] for n in mixed}
        own = [skill for skill in skills if skill.name in mixed]
        alone, real = (learn_rules(layout, own, part) for part in (simulated, seen))
        for name in (name for name in mixed if alone[name].complete and real[name].rules):
            found[name] = real[name].model_copy(update={"against_simulator": True})
    return {name: own for name, own in found.items() if own.complete or name in logged}


def widened(rules: Rules, skill: BaseSkill, transitions: Sequence[Transition]) -> Rules:
    """Return rules whose own transitions are gone, so that they allow these successes too."""
    own = list(rules.rules)
    for t in (t for t in transitions if not t.failed):
        atoms = AtomSet(t.start)
        for i, rule in enumerate(own):
            for step in rule.instances(atoms, skill.parameters, t.params):
                if (
                    not rules.complete
                    or atoms.after(*rule.effects(step)).distance(t.final).max() <= 1
                ):
                    conditions = filter(None, (_admitting(one, step) for one in rule.conditions))
                    own[i] = rule.with_conditions(list(conditions))
    return rules.model_copy(update={"rules": own})


def _admitting(condition: Condition, step: Instance) -> Condition | None:
    if condition.holds(step):
        return condition
    fields = condition.model_dump()
    if isinstance(condition, Table):
        return Table.model_validate(
            fields | {"rows": [*condition.rows, step.row(condition.variables)]}
        )
    if isinstance(condition, Count) and condition.most is not None:
        return Count.model_validate(
            fields | {"most": len(step.atoms.matching(step.atom(condition.pattern)))}
        )
    if isinstance(condition, Bound):
        return Bound.model_validate(fields | {"limit": condition.formula.value(step) - 1e-4})
    return None

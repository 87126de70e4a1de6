"""Finds what a skill's steps are about, besides their parameters."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations, product
from typing import Any

from sem_core.layout import Layout
from sem_core.models.examples import Transition
from sem_core.rules.atoms import ANY, NO_OBJECT, AtomSet, Pattern, is_feature
from sem_core.rules.rule import Instance, Variable, is_enumerable, parameter_entity
from sem_core.skill import ObjectParameter, Parameter
from sem_core.state import Atom

# What holds in this share of the executions is taken to hold in all but the wrong lines.
NEARLY_ALL = 0.88


@dataclass(eq=False)
class Example:
    """One transition, with the atoms before and after it."""

    transition: Transition
    before: AtomSet
    after: AtomSet
    changes: list[tuple[bool, Atom]]
    """The atoms that differ, each with whether it was added. A feature's old value is left out."""
    binding: list[Any] = field(default_factory=list)

    @classmethod
    def of(cls, transition: Transition) -> "Example":
        """Return a transition's example, with no binding yet."""
        before, after = AtomSet(transition.start), AtomSet(transition.final)
        changes = [(atom in after.atoms, atom) for atom in before.atoms ^ after.atoms]
        return cls(transition, before, after, [c for c in changes if c[0] or not is_feature(c[1])])

    @property
    def step(self) -> Instance:
        """The step, in its start state."""
        return Instance(self.before, self.binding, self.transition.params)

    def fits(self, roles: Sequence["Role"]) -> bool:
        """Return whether each role is clear, and has one of its types."""
        pairs = zip(self.binding, roles, strict=True)
        return all(one is not None and self.before.type_of(one) in r.types for one, r in pairs)


@dataclass(frozen=True)
class Role:
    """A variable, and how it is found: as a parameter, a unique type, or the one `ANY` in `by`.

    Attributes:
        labels: The values that it can have, if those are fixed and not just some objects.
    """

    name: str
    types: tuple[str, ...] = ()
    parameter: int | None = None
    unique: bool = False
    by: tuple[Pattern, ...] = ()
    labels: tuple[str, ...] = ()

    @property
    def variable(self) -> Variable:
        """As a rule keeps it."""
        values = (list(self.labels) or [NO_OBJECT]) if "" in self.types else []
        types = list(filter(None, self.types))
        return Variable(
            name=self.name, types=types, values=values, parameter=self.parameter, by=list(self.by)
        )

    def entity(self, step: Instance) -> Any:
        """Return what a role that is no parameter stands for, or None if that is not clear."""
        if self.unique:
            found = set(step.atoms.of_types(self.types))
        elif any(step.binding[v] is None for p in self.by for v in variables_in(p)):
            return None
        else:
            each = ({a[p.index(ANY)] for a in step.atoms.matching(step.atom(p))} for p in self.by)
            found = set.intersection(*each)
        return found.pop() if len(found) == 1 else None


def variables_in(pattern: Pattern) -> list[int]:
    """Return the variables of a pattern, without `ANY`."""
    return [term for term in pattern[1:] if isinstance(term, int) and term != ANY]


def bound(example: Example, roles: Sequence[Role], parameters: Sequence[Parameter]) -> Example:
    """Return the example with a binding, in which None stands for what is not clear."""
    example = replace(example, binding=[])
    for role in roles:
        if (i := role.parameter) is None:
            entity = role.entity(example.step)
        else:
            entity = parameter_entity(example.before, parameters[i], example.transition.params[i])
        example.binding.append(entity)
    return example


def find_roles(
    layout: Layout, parameters: Sequence[Parameter], successes: Sequence[Example]
) -> list[Role]:
    """Return the parameters, the unique objects, what those refer to, and what else changes."""
    roles = [
        Role(p.name, tuple(getattr(p, "type", ())), i, labels=_labels(p))
        for i, p in enumerate(parameters)
        if is_enumerable(p)
    ]
    roles += [Role(kind.name, (kind.name,), unique=True) for kind in layout.types if kind.unique]
    examples = [bound(example, roles, parameters) for example in successes]
    roles = [typed(role, [(e, e.binding[v]) for e in examples]) for v, role in enumerate(roles)]

    def add(role: Role, only_if_changed: bool = False) -> None:
        if new := new_role(role, examples, only_if_changed):
            roles.append(replace(new, name=_unused(new.name or new.types[0], roles)))
            for example in examples:
                example.binding.append(new.entity(example.step))

    for v, f in product(range(len(roles)), layout.features):
        if (f.choices or f.refers_to) and not f.hidden:
            by = ((f".{f.name}", v, ANY),)
            add(Role(f"{roles[v].name}.{f.name}", by=by, labels=tuple(f.choices)))
    links = list(open_patterns(layout, roles))
    for pair in combinations(filter(is_feature, links), 2):
        # Such as the corridor from here to there, where corridors are objects.
        if pair[0][0] != pair[1][0] and pair[0][2] != pair[1][2]:
            add(Role("", by=pair))
    for link in links:
        add(Role("", by=(link,)), only_if_changed=True)
    return roles


def new_role(role: Role, examples: Sequence[Example], only_if_changed: bool = False) -> Role | None:
    """Return the role with its types, if it is clear in nearly all and no other role's double."""
    found = [(e, one) for e in examples if (one := role.entity(e.step)) is not None]
    if len(found) < NEARLY_ALL * len(examples):
        return None
    doubles = Counter(v for e, one in found for v, other in enumerate(e.binding) if other == one)
    if max(doubles.values(), default=0) >= NEARLY_ALL * len(found):
        return None
    if only_if_changed:
        changed = sum(_changes(e, one) for e, one in found if one not in e.binding)
        if changed <= (1 - NEARLY_ALL) * len(found):
            return None
    return typed(role, found)


def typed(role: Role, found: Sequence[tuple[Example, Any]]) -> Role:
    """Return the role with the types that it was declared or seen with."""
    types = {example.before.type_of(one) for example, one in found if one is not None}
    return replace(role, types=tuple(sorted({*types, *role.types})))


def open_patterns(layout: Layout, roles: Sequence[Role]) -> Iterator[Pattern]:
    """Yield each pattern that is about `ANY` object, and otherwise about the roles."""
    for f, (v, role) in product(layout.features, enumerate(roles)):
        if not f.hidden and (f.choices or set(f.refers_to) & set(role.types)):
            yield f".{f.name}", ANY, v
    for name, relation in layout.relations.items():
        fit = fitting_roles(relation.types, roles)
        for i in range(len(fit)):
            for terms in product(*fit[:i], [ANY], *fit[i + 1 :]):
                if len(set(terms)) == len(terms):
                    yield name, *terms


def fitting_roles(places: Sequence[Sequence[str]], roles: Sequence[Role]) -> list[list[int]]:
    """Return, for each place of a relation, the roles that can have one of its types."""
    return [[v for v, r in enumerate(roles) if set(r.types) & set(types)] for types in places]


def _changes(example: Example, entity: Any) -> bool:
    if any(entity in atom[1:] for _, atom in example.changes):
        return True
    start, end = example.transition.start, example.transition.end
    return isinstance(entity, int) and bool(start.layout.changed(start.values[entity], end[entity]))


def _labels(parameter: Parameter) -> tuple[str, ...]:
    if isinstance(parameter, ObjectParameter) or parameter.choices:
        return tuple(parameter.choices)
    return tuple(f"#{i}" for i in range(int(parameter.low), int(parameter.high) + 1))


def _unused(name: str, roles: Sequence[Role]) -> str:
    taken = {role.name for role in roles}
    return next(n for i in range(1, len(taken) + 2) if (n := name + str(i) * (i > 1)) not in taken)

"""The conditions that a rule might have, each made as strict as its successes allow.

Some are *presumed*: they are kept for no better reason than that no success broke them. The others
are so many, or so likely to hold by chance, that they must earn their place.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, product
from typing import NamedTuple

from sem_core.layout import Layout
from sem_core.rules.atoms import ANY, EQUAL, AtomSet, Pattern, is_feature, is_switch
from sem_core.rules.induction.variables import (
    Example,
    Role,
    fitting_roles,
    open_patterns,
    variables_in,
)
from sem_core.rules.rule import Condition, Count, Exclusion, Need, Rule, Table

_OFF_ON = "#0", "#1"
_MOST_LABELS, _MANY = 0.6, 20


@dataclass(frozen=True, eq=False)
class Background:
    """What the transitions of all skills together show.

    Attributes:
        layout: The world's.
        states: A sample of the states that steps began in.
        fluent: The relations and features that some skill changes.
        released: Those of them that some skill makes false again.
        carriers: The types whose objects go about, or are one of a kind.
        switched_at: For each feature that is on or off, the names in play when it was switched.
        extremes: The least and the greatest value of each numeric feature.
        noise: The share of the robot's lines that are wrong.
    """

    layout: Layout
    states: Sequence[AtomSet]
    fluent: frozenset[str]
    released: frozenset[str]
    carriers: frozenset[str]
    switched_at: Mapping[str, frozenset[str]]
    extremes: Mapping[str, tuple[float, float]]
    noise: float


class Candidate(NamedTuple):
    """A condition, and whether it is presumed. A `trimmed` one leaves out suspect successes."""

    condition: Condition
    presumed: bool
    trimmed: bool = False


@dataclass(frozen=True, eq=False)
class Candidates:
    """Proposes the discrete conditions of a `rule` that so far has only its effects."""

    background: Background
    roles: Sequence[Role]
    rule: Rule
    successes: Sequence[Example]

    def __iter__(self) -> Iterator[Candidate]:
        yield from self._literals()
        yield from self._landmarks()
        yield from self._tables()
        yield from self._counts()
        yield from self._switches_by_case()
        yield from self._linked_objects()

    @cached_property
    def patterns(self) -> list[Pattern]:
        """Every pattern about the variables alone that could be true."""
        layout, roles, found = self.background.layout, self.roles, list[Pattern]()
        for name, relation in layout.relations.items():
            found += [(name, *terms) for terms in product(*fitting_roles(relation.types, roles))]
        for kind, (v, role) in product(layout.types, enumerate(roles)):
            for f in (f for f in kind.features if kind.name in role.types and not f.hidden):
                values: Sequence[int | str] = _OFF_ON if is_switch(f) else ()
                if f.choices or f.refers_to:
                    values = [w for w in range(len(roles)) if w != v]
                found += [(f".{f.name}", v, value) for value in values]
        for (v, one), (w, other) in combinations(enumerate(roles), 2):
            found += [(EQUAL, v, w)] if set(one.types) & set(other.types) else []
        return list(dict.fromkeys(found))

    def _literals(self) -> Iterator[Candidate]:
        for pattern in self.patterns:
            yield Candidate(Need(pattern=pattern), True)
            # What a feature is says what it is not, unless some of the objects lack it.
            mixed = pattern[-1] in _OFF_ON and len(self.roles[pattern[1]].types) > 1
            if mixed or not is_feature(pattern):
                reflexive = len(set(pattern)) < len(pattern)
                yield Candidate(Exclusion(true=[pattern]), not reflexive)

    def _landmarks(self) -> Iterator[Candidate]:
        """Such as: the tray is in the kitchen, which is one object by its name."""
        first = self.successes[0]
        for link in (p for p in self._links if not is_feature(p) and len(p) > 2):
            at = link.index(ANY)
            for atom in first.before.matching(first.step.atom(link)):
                if link[0] in self.background.fluent and atom[at] not in first.binding:
                    pattern = *link[:at], first.before.name(atom[at]), *link[at + 1 :]
                    yield Candidate(Need(pattern=pattern), False)

    def _tables(self) -> Iterator[Candidate]:
        for variables in self._keys:
            roles = [self.roles[v] for v in variables]
            seen = Counter(example.step.row(variables) for example in self.successes)
            # From one value to another: that is a map, and one wrong line would open a wall.
            route = len(roles) == 2 and bool(set(roles[0].labels) & set(roles[1].labels))
            least = 2 if route and self.background.noise else 1
            rows = sorted(row for row, count in seen.items() if count >= least)
            labelled = all(role.labels for role in roles)
            table = Table(variables=variables, rows=rows, labelled=labelled)
            # What has worked nearly everywhere is not kept from the last few places by chance.
            few = len(roles) == 1 and len(rows) < _MOST_LABELS * len(roles[0].labels)
            yield Candidate(table, labelled and (route or few), True)

    @cached_property
    def _keys(self) -> list[list[int]]:
        """The variables, and pairs of them, whose names may matter."""
        own = [v for v, role in enumerate(self.roles) if not role.unique]
        return [[v] for v in own] + list(map(list, combinations(own, 2)))

    def _counts(self) -> Iterator[Candidate]:
        raised, defining = (
            self.rule.raised_counts(),
            {r.by[0] for r in self.roles if len(r.by) == 1},
        )
        for pattern in self._links:
            if pattern[0] in self.background.fluent or pattern in defining:
                steps = (example.step for example in self.successes)
                counts = sorted(len(step.atoms.matching(step.atom(pattern))) for step in steps)
                # The greatest count may be that of a wrong line.
                most = counts[-2 if self.background.noise and len(counts) > _MANY else -1]
                holders = {kind for v in variables_in(pattern) for kind in self.roles[v].types}
                capacity = pattern in raised and pattern[0] in self.background.released
                capacity &= bool(holders) and holders <= self.background.carriers
                # A truck does not hold the places that it is at.
                capacity &= not self.background.carriers.isdisjoint(self._types_of_any(pattern))
                capacity = capacity and not (most == 0 and self._is_flagged_empty(pattern))
                yield Candidate(
                    Count(pattern=pattern, most=most), capacity or pattern in defining, True
                )
            if pattern[0] not in self.background.fluent and self._is_about_another(pattern):
                # Such as: the door stands between the robot's place and some other.
                yield Candidate(Count(pattern=pattern, most=None), len(variables_in(pattern)) > 1)

    def _is_flagged_empty(self, link: Pattern) -> bool:
        """Whether a need such as `clear(x)` says already that the link holds of nothing."""
        holders = set(variables_in(link))
        for flag in (p for p in self.patterns if p[0] in self.background.fluent):
            if not holders <= set(variables_in(flag)) or is_feature(flag):
                continue
            needed = all(Need(pattern=flag).holds(example.step) for example in self.successes)
            if needed and not any(_holds_beside(flag, link, s) for s in self.background.states):
                return True
        return False

    def _switches_by_case(self) -> Iterator[Candidate]:
        """Such as: the one door is open, for the one pair of places that it stands between."""
        background = self.background
        switches = [p for p in self.patterns if p[-1] in _OFF_ON and self.roles[p[1]].unique]
        if not switches:
            return
        for pattern in self.patterns:
            if pattern[0] not in (*background.fluent, EQUAL) and not is_feature(pattern):
                seen = any(Need(pattern=pattern).holds(e.step) for e in self.successes)
                for switch in switches if seen else ():
                    between = len(set(variables_in(pattern))) > 1
                    yield Candidate(Exclusion(true=[pattern, switch]), between)
        labelled = [v for v, role in enumerate(self.roles) if role.labels]
        rows = {tuple(e.before.name(e.binding[v]) for v in labelled) for e in self.successes}
        for row, switch in product(sorted(rows) if labelled else (), switches):
            case = [(EQUAL, v, name) for v, name in zip(labelled, row, strict=True)]
            # If nothing shows where it is switched, it may matter anywhere.
            places = background.switched_at.get(switch[0], frozenset(row))
            nearby = len(row) > 1 and not places.isdisjoint(row)
            yield Candidate(Exclusion(true=[*case, switch]), nearby)

    def _linked_objects(self) -> Iterator[Candidate]:
        """Such as: no shut door stands between the two places; the robot's place has a charger."""
        fluent, own_types = self.background.fluent, {t for r in self.roles for t in r.types}
        for kind in self.background.layout.types:
            links = [p for p in self._links if kind.name in self._types_of_any(p)]
            switches = [f for f in kind.features if is_switch(f) and not f.hidden]
            states = [(f".{f.name}", ANY, value) for f in switches for value in _OFF_ON]
            flags = [p for p in links if len(p) == 2]
            fixed = [p for p in links if p[0] not in fluent and len(p) > 2]
            pairs = [(a, b) for a, b in combinations(fixed, 2) if _apart(a, b)]
            for case in [*((p,) for p in fixed), *pairs] if kind.name not in own_types else ():
                about = {v for p in case for v in variables_in(p)}
                named = all(self.roles[v].parameter is not None for v in about)
                met = self._ever(case, kind.name)
                # A door that no logged step has opened may be shut all the same.
                for state in states:
                    presumed = len(about) > 1 or (named and met)
                    yield Candidate(Exclusion(true=[*case, state], others=[kind.name]), presumed)
                for flag in flags if len(about) > 1 else ():
                    yield Candidate(Exclusion(true=[*case, flag], others=[kind.name]), met)
                    yield Candidate(Exclusion(true=[*case], false=[flag], others=[kind.name]), met)
            for link in (p for p in links if p[0] in fluent and self._picks_out_another(p)):
                for other in (*states, *(p for p in links if p[0] not in fluent)):
                    unless = Exclusion(true=[link], false=[other], others=[kind.name])
                    yield Candidate(unless, False)

    @cached_property
    def _links(self) -> list[Pattern]:
        return list(open_patterns(self.background.layout, self.roles))

    def _types_of_any(self, link: Pattern) -> Sequence[str]:
        layout = self.background.layout
        if is_feature(link):
            return [kind.name for kind in layout.types if kind.feature(link[0][1:])]
        return layout.relations[link[0]].types[link.index(ANY) - 1]

    def _ever(self, case: Sequence[Pattern], kind: str) -> bool:
        never = Exclusion(true=[*case], others=[kind])
        return not all(never.holds(example.step) for example in self.successes)

    def _is_about_another(self, link: Pattern) -> bool:
        at = link.index(ANY)
        each = ((e, e.before.matching(e.step.atom(link))) for e in self.successes)
        return any(all(atom[at] not in e.binding for atom in atoms) for e, atoms in each if atoms)

    def _picks_out_another(self, link: Pattern) -> bool:
        """Whether the link is always about just one object, and that is not always a variable."""
        counts = {len(e.before.matching(e.step.atom(link))) for e in self.successes}
        return counts == {1} and self._is_about_another(link)


def _holds_beside(flag: Pattern, link: Pattern, atoms: AtomSet) -> bool:
    """Whether both patterns hold of the same objects somewhere in a state."""
    for atom in atoms.matching((flag[0], *[None] * len(flag[1:]))):
        entities = dict(zip(flag[1:], atom[1:], strict=True))
        if atoms.matching((link[0], *map(entities.get, link[1:]))):
            return True
    return False


def _apart(one: Pattern, other: Pattern) -> bool:
    return set(variables_in(one)).isdisjoint(variables_in(other))

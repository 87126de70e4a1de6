"""Adds the tabletop's words to the goal language, and finds the objects that they mean."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator

from sem_core import Condition, Document, Formula, InputError, Vocabulary
from sem_core.toolkit import Place, TaskFile, normal_name
from sem_tabletop.agreement import check_agreement
from sem_tabletop.clauses import Demand
from sem_tabletop.conditions import Placing, PlacingEntry, Selector
from sem_tabletop.state import State
from sem_tabletop.workcell import Workcell

_REST = 3


class TabletopTaskFile(TaskFile):
    """A task file may also say what becomes of the objects that it does not name."""

    others: Annotated[Literal["stay", "anywhere"], BeforeValidator(normal_name)] = "stay"


@dataclass(frozen=True)
class PlacingCondition(Condition):
    """A condition in the tabletop's own words. `where` is its place in its file."""

    cell: Workcell
    wanted: Placing
    where: str

    def every(self, state: State, taken: Collection[int] = ()) -> Demand:
        """See `Condition`. The objects that are `taken` follow another condition."""
        wanted = self.wanted
        on, next_to, inside = (
            self._meant(one, state) for one in (wanted.on, wanted.next_to, wanted.inside)
        )
        others = () if wanted.ids else (*on, *next_to, *inside)
        objects = [k for k in self._selected(state) if k not in (*taken, *others)]
        for k in inside:
            if not (state.items and (item := state.items[k]) and item.shape == "bowl"):
                raise self._refuse(f"nothing can be in {state.name(k)}, which is not a bowl")
        if (wanted.upright is not None or wanted.max_tilt) and wanted.names_objects:
            for name in (state.name(k) for k in objects if not state.labels[k]):
                raise self._refuse(f"{name} has no top; give it a `label` to keep it upright")
        return Demand(self.cell, wanted, objects, on, next_to, inside)

    def none(self, state: State) -> Demand:
        """See `Condition`."""
        return replace(self.every(state), negated=True)

    def words(self, otherwise: str = "everything") -> str:
        """See `Condition`. If it names no objects, they are called `otherwise`."""
        return self.wanted.words(otherwise)

    @property
    def rank(self) -> int:
        """An object follows the condition that names its id, or else its label, colour, or none."""
        return [*map(bool, (self.wanted.ids, self.wanted.label, self.wanted.color)), True].index(
            True
        )

    def _selected(self, state: State) -> list[int]:
        wanted, known = self.wanted, zip(state.ids, state.labels, state.colors, strict=True)
        found = [
            k
            for k, (id_, label, color) in enumerate(known)
            if id_ in (wanted.ids or [id_])
            if wanted.label in (None, label) and wanted.color in (None, color)
        ]
        if wanted.optional:
            return found
        hint = "if that is fine, add `optional: true`"
        for id_ in wanted.ids:
            self._meant(id_, state)
        if wanted.color and wanted.color not in state.colors:
            colors = _listed(state.colors)
            raise self._refuse(f"no block is {wanted.color!r}; the colours are: {colors}; {hint}")
        if not found:
            what, labels = f"{wanted.color or ''} {wanted.label!r}".strip(), _listed(state.labels)
            raise self._refuse(f"no object is a {what}; the labels are: {labels}; {hint}")
        return found

    def _meant(self, reference: int | str | None, state: State) -> list[int]:
        if reference is None:
            return []
        for names in (state.ids, state.labels, state.colors):
            if found := [k for k, name in enumerate(names) if name == reference]:
                return found
        if isinstance(reference, int):
            raise self._refuse(f"no block has id {reference}; the ids are {list(state.ids)}")
        known = f"the labels are: {_listed(state.labels)}; the colours: {_listed(state.colors)}"
        raise self._refuse(f"nothing is {reference!r}; {known}")

    def _refuse(self, problem: str) -> InputError:
        return InputError(self.where + problem)


class TabletopVocabulary(Vocabulary):
    """A condition that selects by `object` or `type` is the engine's, and any other is ours."""

    file_schema = TabletopTaskFile

    def __init__(self, cell: Workcell) -> None:
        super().__init__(State.layout)
        self._cell = cell

    def condition(self, document: Document, place: Place) -> Condition:
        """Also check that the cell has the region or the place."""
        if _is_the_engines(document, place):
            return super().condition(document, place)
        cell, wanted = self._cell, document.validated(PlacingEntry, place)
        if wanted.region is not None and wanted.region not in cell.regions:
            problem = f"unknown region {wanted.region!r}; choose from: {', '.join(cell.regions)}"
            raise document.error((*place, "region"), problem)
        if wanted.at and not cell.surfaces_at(wanted.at, wanted.region):
            region = wanted.region or "any region of the workcell"
            raise document.error((*place, "at"), f"{list(wanted.at)} is not in {region}")
        return PlacingCondition(cell, wanted, document.locate(place))

    def selection(self, document: Document, place: Place, besides: Any = ()) -> Condition:
        """By id, label or colour too."""
        if _is_the_engines(document, place):
            return super().selection(document, place, besides)
        wanted = Placing.model_construct(**vars(document.validated(Selector, place)))
        return PlacingCondition(self._cell, wanted, document.locate(place))

    def formulas(self, goal: Sequence[Condition], state: State) -> list[Formula]:
        """Of the conditions that say where an object belongs, the most particular one counts."""
        placing = {
            i: one
            for i, one in enumerate(goal)
            if isinstance(one, PlacingCondition) and one.wanted.says_where
        }
        besides = {i: one.every(state) for i, one in enumerate(goal) if i not in placing}
        demands: dict[int, Demand] = {}
        for rank in range(_REST + 1):
            taken = {k for demand in demands.values() for k in demand.objects}
            if rank == _REST:
                groups = (one for one in besides.values() if not isinstance(one, Demand))
                taken |= {k for group in groups for k in group.objects}
            demands |= {i: c.every(state, taken) for i, c in placing.items() if c.rank == rank}
        try:
            check_agreement(self._cell, state, list(demands.values()))
        except ValueError as error:
            raise InputError(f"{placing[max(placing)].where}{error}") from None
        return [{**besides, **demands}[i] for i in range(len(goal))]


def _is_the_engines(document: Document, place: Place) -> bool:
    return not {"object", "type", "relation"}.isdisjoint(map(normal_name, document.at(place)))


def _listed(names: Sequence[str]) -> str:
    return ", ".join(dict.fromkeys(filter(None, names))) or "none"

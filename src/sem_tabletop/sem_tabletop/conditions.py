"""What a task file may say."""

from collections.abc import Iterator, Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, ConfigDict, Field, PlainValidator, model_validator

from sem_core.files.documents import FormatVersion, Name, PlacedError, Schema
from sem_core.values import normal_name
from sem_tabletop.fixtures import Metres
from sem_tabletop.scenes import BlockId
from sem_tabletop.state import MAX_BLOCKS
from sem_tabletop.workcell import Workcell
from sem_tabletop.workcell_files import RegionName

_DEEPEST = 6


def _reference(given: Any) -> int | str:
    text = normal_name(str(given)) if isinstance(given, int | str) else ""
    if not 0 < len(text) <= 64 or text.startswith("-"):
        raise ValueError("give one object's id, or a label or a colour")
    return int(text) if text.isdecimal() else text


Reference = Annotated[int | str, PlainValidator(_reference)]
Others = Annotated[Literal["stay", "anywhere"], BeforeValidator(lambda x: normal_name(str(x)))]


class Condition(Schema):
    """A condition on the objects with these `ids`, this `label` or this `color`, or on all others.

    Or else it has only `not`, which holds if no object meets the inner condition, or only `any`.
    """

    model_config = ConfigDict(validate_by_name=True, serialize_by_alias=True)

    region: RegionName | None = None
    color: Name | None = None
    ids: list[BlockId] = Field(default=[], max_length=MAX_BLOCKS)
    on: Reference | None = None
    next_to: Reference | None = None
    label: Name | None = None
    inside: Reference | None = Field(default=None, alias="in")
    upright: bool | None = None
    at: tuple[Metres, Metres] | None = None
    within: Annotated[Metres, Field(ge=0.002)] = 0.01
    optional: bool = False
    negated: "Condition | None" = Field(default=None, alias="not")
    options: "list[Condition]" = Field(default=[], alias="any", max_length=MAX_BLOCKS)

    @model_validator(mode="after")
    def _check(self) -> Self:
        given = self.model_fields_set
        if given & {"negated", "options"}:
            if len(given) > 1 or not (self.negated or self.options):
                raise ValueError("`not` takes one condition and `any` a list, with no other keys")
            return self
        if not self.says_where and self.upright is None:
            raise ValueError(
                "say where the blocks belong, with `region`, `on` or `next_to`, `in` or `at`, "
                "or ask for `upright`"
            )
        if self.ids and (self.color or self.label):
            raise ValueError(f"give either ids or a {'color' if self.color else 'label'}, not both")
        if not self.names_objects and given & {"ids", "color", "label"}:
            raise ValueError("ids or color is empty; leave it out to mean all other blocks")
        if "within" in given and self.at is None:
            raise PlacedError("this goes with `at`", "within")
        return self

    @property
    def names_objects(self) -> bool:
        """Whether it selects by id, label or colour."""
        return bool(self.ids or self.label or self.color)

    @property
    def references(self) -> list[int | str]:
        """What its `on`, `next_to` and `in` name."""
        return [one for one in (self.on, self.next_to, self.inside) if one is not None]

    @property
    def says_where(self) -> bool:
        """Whether it asks for a place, and not just for `upright`."""
        return bool(self.region or self.at or self.references)

    @property
    def parts(self) -> "list[Condition]":
        """The conditions under its `not` or its `any`."""
        return [self.negated] if self.negated else self.options

    def words(self, alone: bool = True) -> str:
        """Return it for people to read. Unless it is `alone`, naming nothing means the rest."""
        if self.parts:
            either = " or ".join(part.words() for part in self.parts)
            return f"not {either}" if self.negated else either
        named = " ".join(filter(None, (self.color, self.label or (self.color and "blocks"))))
        ids = self.ids and f"object{'s' * bool(self.ids[1:])} {', '.join(map(str, self.ids))}"
        words = [ids or named or ("everything" if alone else "the rest")]
        words += [] if self.upright is None else ["upright" if self.upright else "lying"]
        words += [f"in {self.region}"] if self.region else []
        for how, other in (("on", self.on), ("next to", self.next_to), ("in", self.inside)):
            words += [] if other is None else [f"{how} {'object ' * isinstance(other, int)}{other}"]
        return " ".join(words + ([f"at {list(self.at)}"] if self.at else []))


def leaves(
    conditions: Sequence[Condition], place: tuple[str | int, ...] = ()
) -> Iterator[tuple[tuple[str | int, ...], Condition]]:
    """Each condition that is no `not` or `any`, with the keys that lead to it."""
    for i, condition in enumerate(conditions):
        own = place if place[-1:] == ("not",) else (*place, i)
        if not condition.parts:
            yield own, condition
        yield from leaves(condition.parts, (*own, "not" if condition.negated else "any"))


class Goal(Schema):
    """A task file."""

    format: FormatVersion = 1
    goal: list[Condition] = Field(min_length=1, max_length=MAX_BLOCKS)
    others: Others = "stay"

    @model_validator(mode="after")
    def _check_depth(self) -> Self:
        if any(len(place) > 2 * _DEEPEST for place, _ in leaves(self.goal)):
            raise PlacedError("`not` and `any` are nested too deeply", "goal")
        return self


def goal_schema(cell: Workcell) -> type[Goal]:
    """The schema of goals over this cell's regions."""

    class GoalInCell(Goal):
        @model_validator(mode="after")
        def _check_places(self) -> Self:
            for place, condition in leaves(self.goal):
                if problem := place_problem(condition, cell):
                    raise PlacedError(
                        problem, "goal", *place, "region" if condition.region else "at"
                    )
            return self

    return GoalInCell


def place_problem(condition: Condition, cell: Workcell) -> str:
    """Why the cell has no such `region` or no surface `at` that point, or the empty string."""
    if condition.region is not None and condition.region not in cell.regions:
        return f"unknown region {condition.region!r}; choose from: {', '.join(cell.regions)}"
    if condition.at and not cell.surfaces_at(condition.at, condition.region):
        return f"{list(condition.at)} is not in {condition.region or 'any region of the workcell'}"
    return ""

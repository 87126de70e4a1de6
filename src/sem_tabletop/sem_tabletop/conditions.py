"""The tabletop's selectors and predicates, as a task file has them. See docs/goals.md."""

from typing import Annotated, Any, Self

from pydantic import AfterValidator, ConfigDict, Field, PlainValidator, model_validator

from sem_core import Schema
from sem_core.toolkit import Name, PlacedError, normal_name
from sem_tabletop.fixtures import Metres, Yaw
from sem_tabletop.scenes import BlockId, MaxTilt
from sem_tabletop.state import MAX_BLOCKS
from sem_tabletop.workcell_files import RegionName

_FINEST = 0.002


def _attainable(within: float) -> float:
    if within < _FINEST:
        raise ValueError(
            f"the arm cannot place to {within:g} m; its finest tolerance is {_FINEST} m"
        )
    return within


def _reference(given: Any) -> int | str:
    text = normal_name(str(given)) if isinstance(given, int | str) else ""
    if not 0 < len(text) <= 64 or text.startswith("-"):
        raise ValueError("give one object's id, or a label or a colour")
    return int(text) if text.isdecimal() else text


Reference = Annotated[int | str, PlainValidator(_reference)]


class Selector(Schema):
    """The objects with these `ids`, this `label` or this `color`, or else all others."""

    model_config = ConfigDict(validate_by_name=True)

    color: Name | None = None
    ids: list[BlockId] = Field(default=[], max_length=MAX_BLOCKS)
    label: Name | None = None
    optional: bool = False

    @model_validator(mode="after")
    def _check_selector(self) -> Self:
        if self.ids and (self.color or self.label):
            raise ValueError(f"give either ids or a {'color' if self.color else 'label'}, not both")
        if not self.names_objects and self.model_fields_set & {"ids", "color", "label"}:
            raise ValueError("ids or color is empty; leave it out to mean all other blocks")
        return self

    @property
    def names_objects(self) -> bool:
        """Whether it selects by id, label or colour."""
        return bool(self.ids or self.label or self.color)

    def who(self, otherwise: str) -> str:
        """Return the objects in words."""
        named = " ".join(filter(None, (self.color, self.label or (self.color and "blocks"))))
        ids = self.ids and f"object{'s' * bool(self.ids[1:])} {', '.join(map(str, self.ids))}"
        return ids or named or otherwise


class Placing(Selector):
    """Where some objects belong, and how they are to stand."""

    region: RegionName | None = None
    on: Reference | None = None
    next_to: Reference | None = None
    inside: Reference | None = Field(default=None, alias="in")
    upright: bool | None = None
    at: tuple[Metres, Metres] | None = None
    within: Annotated[Metres, AfterValidator(_attainable)] = 0.01
    yaw: Yaw | None = None
    max_tilt: MaxTilt | None = None

    @property
    def references(self) -> list[int | str]:
        """What its `on`, `next_to` and `in` name."""
        return [one for one in (self.on, self.next_to, self.inside) if one is not None]

    @property
    def says_where(self) -> bool:
        """Whether it asks for a place, and not just for `upright`."""
        return bool(self.region or self.at or self.references)

    def words(self, otherwise: str) -> str:
        """Return it for people to read."""
        words = [self.who(otherwise)]
        words += [] if self.upright is None else ["upright" if self.upright else "lying"]
        words += [f"in {self.region}"] if self.region else []
        for how, other in (("on", self.on), ("next to", self.next_to), ("in", self.inside)):
            words += [] if other is None else [f"{how} {'object ' * isinstance(other, int)}{other}"]
        words += [f"at {list(self.at)}"] if self.at else []
        return " ".join(words + self.attitude_words())

    def attitude_words(self) -> list[str]:
        """Return its `yaw` and its `max_tilt` for people to read."""
        words = [] if self.yaw is None else [f"at a yaw of {self.yaw:g}"]
        return words + ([f"within {self.max_tilt:g} rad of upright"] if self.max_tilt else [])


class PlacingEntry(Placing):
    """A `Placing` that asks for something."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not (self.says_where or self.max_tilt) and self.upright is None:
            raise ValueError(
                "say where the blocks belong, with `region`, `on` or `next_to`, `in` or `at`, "
                "or ask for `upright` or a `max_tilt`"
            )
        for key in ("within", "yaw"):
            if key in self.model_fields_set and self.at is None:
                raise PlacedError("this goes with `at`", key)
        return self

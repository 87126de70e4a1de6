"""Everything that can be set about a search, and the named presets."""

from typing import Literal

from pydantic import Field

from sem_core.errors import UnknownNameError
from sem_core.files import documents
from sem_core.files.documents import Schema


class Settings(Schema):
    """See docs/search.md."""

    engine: Literal["guided", "astar", "random"] = "guided"
    epsilon: float | None = Field(default=None, ge=1)
    timeout: float = Field(default=10.0, gt=0, le=3600)
    max_expansions: int = Field(default=300_000, ge=1)
    max_depth: int | None = Field(default=None, ge=1)
    first_goal: bool = False
    plain_forward: bool = False

    anytime: bool = False
    effort: int = Field(default=2000, ge=0)
    effort_exponent: float = Field(default=2.0, ge=0, le=4)
    risk_weight: float = Field(default=10.0, ge=0)
    least_confidence: float = Field(default=0.2, ge=0, le=1)
    # The additions to the paper's search, each of which `sem bench ablation` switches off.
    zone_heuristic: bool = True
    several_queues: bool = True
    partial_expansion: bool = True
    merging: bool = True
    refinement: bool = True
    novelty: bool = True
    making_way: bool = True
    # Without effect; older configs may name it.
    learned_samplers: bool = True

    def changed(self, **changes: object) -> "Settings":
        """A checked copy with some settings replaced; None leaves one as it is."""
        given = {name: value for name, value in changes.items() if value is not None}
        return documents.validate({**self.model_dump(), **given}, Settings, "search")


ADDITIONS = (
    "zone_heuristic",
    "several_queues",
    "partial_expansion",
    "merging",
    "refinement",
    "novelty",
    "making_way",
)
_PAPER = Settings(
    engine="astar",
    timeout=60,
    first_goal=True,
    plain_forward=True,
    risk_weight=0,
    least_confidence=0,
)
PRESETS = {
    "default": Settings(),
    "paper": _PAPER,
    "bounded": _PAPER.changed(first_goal=False, plain_forward=False),
    "random": _PAPER.changed(engine="random"),
}


def preset(name: str) -> Settings:
    """The settings with this name."""
    if name not in PRESETS:
        raise UnknownNameError("preset", name, PRESETS)
    return PRESETS[name]

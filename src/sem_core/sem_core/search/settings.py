"""Everything that can be set about a search, and the named presets."""

from typing import Literal

from pydantic import Field

from sem_core.errors import UnknownNameError
from sem_core.files import documents
from sem_core.files.documents import Schema


class Settings(Schema):
    """How a search runs, and its limits.

    Attributes:
        engine: `guided` is the default search, `astar` the paper's, and `random` its baseline.
        epsilon: The weight of the heuristic; by default it depends on the search.
        timeout: The time limit, in seconds.
        max_expansions: The most expansions.
        max_memory: The most memory that the search's nodes may take, in megabytes.
        max_depth: The most steps in a plan; by default it follows the number of objects.
        anytime: Whether to go on improving the plan until a limit is reached.
        first_goal: Whether to stop at the first goal that is generated, as the paper does.
        plain_forward: Whether to predict one node at a time through PyTorch, as the paper does.
        effort: How many predictions a plan is improved with otherwise.
        effort_exponent: A longer plan gets (steps / 4) to this power times as many, up to 5 times.
        risk_weight: The price of doubt about a step's outcome.
        least_confidence: A step with a lower confidence is never taken.
        zone_heuristic: Whether to use the heuristic over facts. It and the six switches after it
            are the parts in docs/search.md.
    """

    engine: Literal["guided", "astar", "random"] = "guided"
    epsilon: float | None = Field(default=None, ge=1)
    timeout: float = Field(default=10.0, gt=0, le=3600)
    max_expansions: int = Field(default=300_000, ge=1)
    max_memory: float = Field(default=2048, gt=0)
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

    def changed(self, **changes: object) -> "Settings":
        """Return a checked copy with some settings replaced; None leaves one as it is.

        Raises:
            InputError: A name is unknown, or a value is out of range.
        """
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

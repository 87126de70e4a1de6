"""The collision thresholds file."""

from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, model_validator

from sem_core import Schema
from sem_core.toolkit import FormatVersion, PlacedError, documents
from sem_tabletop.resources import CONFIG_DIR

_Load = Annotated[float, Field(gt=0, le=100)]
_Torques = Annotated[list[_Load], Field(min_length=7, max_length=7)]
_Wrench = Annotated[list[_Load], Field(min_length=6, max_length=6)]


class Thresholds(Schema):
    """See `config/collision_thresholds.yaml`."""

    format: FormatVersion = 1
    contact_torques: _Torques
    reflex_torques: _Torques
    contact_forces: _Wrench
    reflex_forces: _Wrench

    @classmethod
    def load(cls, path: Path | str | None = None) -> "Thresholds":
        """Read a thresholds file, or the shipped one."""
        return documents.load(path or CONFIG_DIR / "collision_thresholds.yaml", cls)

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        for kind in ("torques", "forces"):
            pairs = zip(
                getattr(self, f"contact_{kind}"), getattr(self, f"reflex_{kind}"), strict=True
            )
            for i, (contact, reflex) in enumerate(pairs):
                if contact > reflex:
                    raise PlacedError(f"must not be above reflex_{kind}", f"contact_{kind}", i)
        return self

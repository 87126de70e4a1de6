"""Optional dependencies."""

from importlib.util import find_spec

from sem_core.errors import InputError


def require_torch(purpose: str) -> None:
    """Refuse early, and without the seconds that importing it takes."""
    if not (find_spec("torch") and find_spec("torch_geometric")):
        raise InputError(f"{purpose} needs PyTorch Geometric: install sem-planner's [learn] extra")

"""Isaac Gym Preview 4 behind the pipe. Never run: it is only type-checked against the stubs.

This is a script for Python 3.8. Of our code it imports only `protocol`, from its own folder.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Callable

if TYPE_CHECKING:
    from sem_tabletop.sim.pipe import protocol
else:
    import protocol


def _start(scene: dict[str, Any]) -> Callable[[list[Any]], list[Any]]:
    # Imported only now, so that a missing Isaac Gym is reported through the pipe.
    if TYPE_CHECKING:
        from sem_tabletop.sim.pipe.isaacgym_cells import Engine
    else:
        from isaacgym_cells import Engine
    return Engine(scene).run


if __name__ == "__main__":
    protocol.serve(_start)

"""How simulated episodes begin. Nothing here can reach a real robot."""

from sem_core.arena import Arena, SimulatedArena
from sem_core.chance import is_stochastic
from sem_core.extensions.simulation import BatchSimulator
from sem_core.goals.task import ConditionTask
from sem_core.state import ObjectState
from sem_core.task import NO_TASK, BaseTask
from sem_core.world import World


def has_simulator(world: World) -> bool:
    """Return whether skills can be tried out in this world without its robot."""
    batched = type(BatchSimulator.of(world)) is not BatchSimulator
    return batched or world.can_simulate


def is_uncertain(world: World) -> bool:
    """Return whether models must allow for chance: in a stochastic world, or on a robot alone."""
    return is_stochastic(world) or not has_simulator(world)


def own_task(world: World, task: BaseTask | None) -> BaseTask:
    """Return `task` or, for none or a goal given as data, one that the world's own code knows."""
    if task is None or type(task) is ConditionTask:
        return next(iter(world.tasks()), NO_TASK)
    return task


def start_state(world: World, task: BaseTask | None, seed: int) -> ObjectState:
    """Return the state in which an episode begins."""
    return world.start_state or world.start(own_task(world, task), seed)


def open_arena(world: World, task: BaseTask | None, seed: int) -> Arena:
    """Return the arena of a new episode. Only `simulate` can begin in a given scene."""
    if world.start_state:
        return SimulatedArena(world, world.start_state, seed)
    return world.arena(own_task(world, task), seed)

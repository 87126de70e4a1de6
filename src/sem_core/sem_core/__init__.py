"""Task planning with learned skill effect models. The names exported here are the public API."""

from sem_core.errors import InputError, NoPlanError, SemError
from sem_core.planning import load_planner
from sem_core.registry import load_task
from sem_core.search.plan import Plan, Step
from sem_core.skill import BlockParameter, Parameter, Skill
from sem_core.state import Array, State
from sem_core.tabletop.motion.commands import Command, Grasp, Open, UseTool, Waypoint
from sem_core.tabletop.scenes import grid_scene, load_scene
from sem_core.tabletop.workcell import HANDLE_SIZE, Box, Workcell
from sem_core.task import Task

__all__ = [
    "HANDLE_SIZE",
    "Array",
    "BlockParameter",
    "Box",
    "Command",
    "Grasp",
    "InputError",
    "NoPlanError",
    "Open",
    "Parameter",
    "Plan",
    "SemError",
    "Skill",
    "State",
    "Step",
    "Task",
    "UseTool",
    "Waypoint",
    "Workcell",
    "grid_scene",
    "load_planner",
    "load_scene",
    "load_task",
]

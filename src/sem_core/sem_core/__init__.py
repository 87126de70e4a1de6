"""Task planning with learned skill effect models. The names exported here are the public API."""

from sem_core.authoring.checker import check_world
from sem_core.authoring.gym import GymSkill, GymWorld, Moment
from sem_core.errors import InputError, NoPlanError, SemError, SkillError
from sem_core.registry import load_world
from sem_core.search.plan import Plan, Step
from sem_core.skill import BaseSkill, ObjectParameter, Parameter
from sem_core.state import Array, Feature, ObjectState, ObjectType
from sem_core.tabletop.fixtures import HANDLE_SIZE
from sem_core.tabletop.geometry import Box
from sem_core.tabletop.layouts import grid_scene
from sem_core.tabletop.motion.commands import Command, Grasp, Open, UseTool, Waypoint
from sem_core.tabletop.registry import load_task
from sem_core.tabletop.scenes import load_scene
from sem_core.tabletop.skill import BlockParameter, Skill
from sem_core.tabletop.state import State
from sem_core.tabletop.task import Task
from sem_core.tabletop.workcell import Workcell
from sem_core.tabletop.world import load_planner
from sem_core.task import BaseTask
from sem_core.world import Arena, Outcome, World

__all__ = [
    "Arena",
    "Array",
    "BaseSkill",
    "BaseTask",
    "BlockParameter",
    "Box",
    "Command",
    "Feature",
    "Grasp",
    "GymSkill",
    "GymWorld",
    "HANDLE_SIZE",
    "InputError",
    "Moment",
    "NoPlanError",
    "ObjectParameter",
    "ObjectState",
    "ObjectType",
    "Open",
    "Outcome",
    "Parameter",
    "Plan",
    "SemError",
    "Skill",
    "SkillError",
    "State",
    "Step",
    "Task",
    "UseTool",
    "Waypoint",
    "Workcell",
    "World",
    "check_world",
    "grid_scene",
    "load_planner",
    "load_scene",
    "load_task",
    "load_world",
]

"""Task planning with learned skill effect models. The names exported here are the public API."""

from typing import TYPE_CHECKING

from sem_core import released
from sem_core.arena import Arena
from sem_core.authoring.checker import check_world
from sem_core.authoring.gym import GymSkill, GymWorld, Moment
from sem_core.errors import InputError, NoPlanError, SemError, SkillError
from sem_core.extensions.appearance import Appearance, Shape
from sem_core.extensions.catalog import Catalog
from sem_core.extensions.files import Configuration, WorldFiles
from sem_core.extensions.representation import Representation
from sem_core.extensions.simulation import BatchSimulator
from sem_core.extensions.training import TrainingDistribution
from sem_core.extensions.validation import PlanValidator
from sem_core.files.documents import Document, Schema
from sem_core.models.effect import EffectModel, Prediction, Query
from sem_core.outcome import Outcome, Trial
from sem_core.planning import load_planner
from sem_core.registry import load_world
from sem_core.search.plan import Plan, Step
from sem_core.search.planner import Planner
from sem_core.search.settings import Settings
from sem_core.skill import BaseSkill, ObjectParameter, Parameter
from sem_core.state import Array, Feature, ObjectState, ObjectType
from sem_core.task import BaseTask
from sem_core.world import World

if TYPE_CHECKING:
    from sem_core.released import (
        HANDLE_SIZE,
        BlockParameter,
        Box,
        Command,
        Grasp,
        Open,
        Skill,
        State,
        Task,
        UseTool,
        Waypoint,
        Workcell,
        grid_scene,
        load_scene,
        load_task,
    )
else:

    def __getattr__(name):
        return released.__getattr__(name)


__all__ = [
    "Appearance",
    "Arena",
    "Array",
    "BaseSkill",
    "BaseTask",
    "BatchSimulator",
    "BlockParameter",
    "Box",
    "Catalog",
    "Command",
    "Configuration",
    "Document",
    "EffectModel",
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
    "PlanValidator",
    "Planner",
    "Prediction",
    "Query",
    "Representation",
    "Schema",
    "SemError",
    "Settings",
    "Shape",
    "Skill",
    "SkillError",
    "State",
    "Step",
    "Task",
    "TrainingDistribution",
    "Trial",
    "UseTool",
    "Waypoint",
    "Workcell",
    "World",
    "WorldFiles",
    "check_world",
    "grid_scene",
    "load_planner",
    "load_scene",
    "load_task",
    "load_world",
]

"""Task planning with learned skill effect models. The names exported here are the public API."""

from sem_core.arena import Arena
from sem_core.authoring.checker import check_world
from sem_core.authoring.gym import GymSkill, GymWorld, Moment
from sem_core.errors import InputError, NoPlanError, SemError, SkillError
from sem_core.extensions.appearance import Appearance, Lettering, Shape
from sem_core.extensions.catalog import Catalog
from sem_core.extensions.files import Configuration, WorldFiles
from sem_core.extensions.representation import Representation
from sem_core.extensions.simulation import BatchSimulator
from sem_core.extensions.training import TrainingDistribution
from sem_core.extensions.validation import PlanValidator
from sem_core.files.documents import Document, Schema
from sem_core.goals.conditions import Condition
from sem_core.goals.formulas import Batch, Clause, Formula
from sem_core.goals.task import ConditionTask
from sem_core.goals.vocabulary import Vocabulary
from sem_core.layout import Feature, ObjectType, Relation
from sem_core.models.effect import EffectModel, Prediction, Query
from sem_core.outcome import Outcome, Trial
from sem_core.pddl.world import PddlWorld
from sem_core.planning import load_planner
from sem_core.registry import load_world
from sem_core.search.plan import Plan, Step
from sem_core.search.planner import Planner
from sem_core.search.settings import Settings
from sem_core.skill import BaseSkill, ObjectParameter, Parameter
from sem_core.state import Array, ObjectState
from sem_core.task import BaseTask
from sem_core.world import World

__all__ = [
    "Appearance",
    "Arena",
    "Array",
    "BaseSkill",
    "BaseTask",
    "Batch",
    "BatchSimulator",
    "Catalog",
    "Clause",
    "Condition",
    "ConditionTask",
    "Configuration",
    "Document",
    "EffectModel",
    "Feature",
    "Formula",
    "GymSkill",
    "GymWorld",
    "InputError",
    "Lettering",
    "Moment",
    "NoPlanError",
    "ObjectParameter",
    "ObjectState",
    "ObjectType",
    "Outcome",
    "Parameter",
    "PddlWorld",
    "Plan",
    "PlanValidator",
    "Planner",
    "Prediction",
    "Query",
    "Relation",
    "Representation",
    "Schema",
    "SemError",
    "Settings",
    "Shape",
    "SkillError",
    "Step",
    "TrainingDistribution",
    "Trial",
    "Vocabulary",
    "World",
    "WorldFiles",
    "check_world",
    "load_planner",
    "load_world",
]

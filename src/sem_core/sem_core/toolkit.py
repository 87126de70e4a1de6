"""For a world with file formats, plugins or network inputs of its own.

These names are public, like those of `sem_core` and `sem_core.errors`. Most worlds need none.
"""

from sem_core.extensions.catalog import resolve
from sem_core.extensions.representation import JsonObject
from sem_core.files import atomic, documents
from sem_core.files.documents import FormatVersion, Name, Place, PlacedError, known_format
from sem_core.goals.task import Grounded
from sem_core.goals.vocabulary import TaskFile
from sem_core.layout import Layout
from sem_core.learning.config import load_config
from sem_core.models.bundle import DECODER, ENCODER, Manifest
from sem_core.models.encoding import Encoding, Network, ParameterSpec, Specs, softmax, stacked
from sem_core.models.learned import LearnedModel
from sem_core.models.objects import ObjectEncoding
from sem_core.models.relations import RelationalEncoding
from sem_core.models.training_batch import TrainingBatch, tensor
from sem_core.registry import Plugins, plugins
from sem_core.search.sampling import object_column, sample_valid
from sem_core.skill import check_start, chosen_objects
from sem_core.state import NO_POSTURE
from sem_core.support.drawing import INSTALL_GL, gl_library
from sem_core.task import holds
from sem_core.values import normal_name

__all__ = [
    "DECODER",
    "ENCODER",
    "Encoding",
    "FormatVersion",
    "Grounded",
    "INSTALL_GL",
    "JsonObject",
    "Layout",
    "LearnedModel",
    "Manifest",
    "NO_POSTURE",
    "Name",
    "Network",
    "ObjectEncoding",
    "ParameterSpec",
    "Place",
    "PlacedError",
    "Plugins",
    "RelationalEncoding",
    "Specs",
    "TaskFile",
    "TrainingBatch",
    "atomic",
    "check_start",
    "chosen_objects",
    "documents",
    "gl_library",
    "holds",
    "known_format",
    "load_config",
    "normal_name",
    "object_column",
    "plugins",
    "resolve",
    "sample_valid",
    "softmax",
    "stacked",
    "tensor",
]

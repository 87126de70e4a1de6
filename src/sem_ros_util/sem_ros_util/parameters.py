"""A node's options as typed and described ROS parameters."""

from collections.abc import Collection, Mapping
from typing import Any, TypeVar

from pydantic.fields import FieldInfo
from rcl_interfaces.msg import (
    FloatingPointRange,
    IntegerRange,
    ParameterDescriptor,
    SetParametersResult,
)
from rclpy.node import Node

from sem_core import InputError
from sem_core.files import documents

OptionsT = TypeVar("OptionsT", bound=documents.Schema)


def declared_options(
    node: Node,
    schema: type[OptionsT],
    names: Collection[str],
    live: Collection[str],
    defaults: Mapping[str, object],
) -> OptionsT:
    """Declare the `names` of a schema as parameters. The result follows changes to `live` ones."""
    source = f"the parameters of {node.get_name()}"
    given = {key: value for key in names if (value := override(node, key)) is not None}
    options = documents.validate({**defaults, **given}, schema, source)
    for key in sorted(names):
        descriptor = _descriptor(schema.model_fields[key], read_only=key not in live)
        node.declare_parameter(key, getattr(options, key), descriptor, ignore_override=True)
    # Reading an option that was not declared must fail, and not give its default.
    for key in schema.model_fields.keys() - set(names):
        del vars(options)[key]

    def changes(parameters: list[Any]) -> dict[str, object]:
        return {p.name: p.value for p in parameters if p.name in names}

    def vet(parameters: list[Any]) -> Any:
        try:
            documents.validate(changes(parameters), schema, source)
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)

    node.add_on_set_parameters_callback(vet)
    node.add_post_set_parameters_callback(lambda changed: vars(options).update(changes(changed)))
    return options


def override(node: Node, key: str) -> object:
    """What was given at start-up, whatever its type: `time_scale:=20` is as good as `20.0`."""
    value = node.declare_parameter(key, None, ParameterDescriptor(dynamic_typing=True)).value
    node.undeclare_parameter(key)
    return value


def _descriptor(field: FieldInfo, read_only: bool) -> ParameterDescriptor:
    descriptor = ParameterDescriptor(description=field.description, read_only=read_only)
    bounds = {
        side: getattr(rule, side)
        for rule in field.metadata
        for side in ("ge", "le")
        if hasattr(rule, side)
    }
    if len(bounds) == 2 and field.annotation is int:
        descriptor.integer_range = [IntegerRange(from_value=bounds["ge"], to_value=bounds["le"])]
    elif len(bounds) == 2:
        low, high = float(bounds["ge"]), float(bounds["le"])
        descriptor.floating_point_range = [FloatingPointRange(from_value=low, to_value=high)]
    return descriptor

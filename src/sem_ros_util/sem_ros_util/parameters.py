"""A node's options as typed and described ROS parameters."""

from collections.abc import Mapping
from typing import Any

from rcl_interfaces.msg import (
    FloatingPointRange,
    IntegerRange,
    ParameterDescriptor,
    SetParametersResult,
)
from rclpy.node import Node

from sem_core import InputError
from sem_core.files import documents
from sem_ros_util.options import LIVE, USED_BY, Options


def declared_options(node: Node, name: str, defaults: Mapping[str, object]) -> Options:
    """Declare the parameters that this node uses. The result follows those that may change."""
    names, source = sorted(USED_BY[name]), f"the parameters of {name}"
    given = {key: value for key in names if (value := _override(node, key)) is not None}
    options = documents.validate({**defaults, **given}, Options, source)
    for key in names:
        node.declare_parameter(key, getattr(options, key), _descriptor(key), ignore_override=True)
    # Reading an option that was not declared must fail, and not give its default.
    for key in Options.model_fields.keys() - names:
        del vars(options)[key]

    def changes(parameters: list[Any]) -> dict[str, object]:
        return {p.name: p.value for p in parameters if p.name in names}

    def vet(parameters: list[Any]) -> Any:
        try:
            documents.validate(changes(parameters), Options, source)
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)

    node.add_on_set_parameters_callback(vet)
    node.add_post_set_parameters_callback(lambda changed: vars(options).update(changes(changed)))
    return options


def _override(node: Node, key: str) -> object:
    """What was given at start-up, whatever its type: `time_scale:=20` is as good as `20.0`."""
    value = node.declare_parameter(key, None, ParameterDescriptor(dynamic_typing=True)).value
    node.undeclare_parameter(key)
    return value


def _descriptor(key: str) -> Any:
    field = Options.model_fields[key]
    descriptor = ParameterDescriptor(description=field.description, read_only=key not in LIVE)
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

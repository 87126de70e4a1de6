"""The two limits on contact: the controller's torque clamps and the robot's reflex thresholds."""

from typing import Any

from franka_msgs.srv import SetFullCollisionBehavior
from rcl_interfaces.msg import Parameter, ParameterType, ParameterValue
from rcl_interfaces.srv import GetParameters, SetParametersAtomically

from sem_core.errors import RobotError
from sem_ros_util.calling import ServiceCaller
from sem_tabletop_ros.node import TabletopNode
from sem_tabletop_ros.options import TabletopOptions

# DDS may take 3 s to send a lost message again, and holds back the later ones until then.
_TRIES = 8


class UnsupportedError(RobotError):
    """The driver offers no way to set a limit, or not yet."""


def arm_prefix(joint_prefix: str) -> str:
    """`left_` for the joints of `left_fr3`."""
    return "".join(joint_prefix.rpartition("_")[:2])


def robot_names(options: TabletopOptions, name: str) -> list[str]:
    """Where a service of the robot itself may be: an arm prefix can become its namespace."""
    spaces = dict.fromkeys(["", arm_prefix(options.joint_prefix).removesuffix("_")])
    return [options.of_driver(f"/{space}/{name}" if space else name) for space in spaces]


def first_served(callers: list[Any]) -> Any:
    """The first of these callers whose server has been discovered, or None."""
    return next((caller for caller in callers if caller.ready()), None)


class Clamps:
    """The trajectory controller's `u_clamp` gains. A stock config has none."""

    def __init__(self, node: TabletopNode) -> None:
        controller = node.options.of_driver(node.options.controller)
        self._controller = controller.rpartition("/")[2]
        self._get = ServiceCaller(node, GetParameters, f"{controller}/get_parameters")
        self._set = ServiceCaller(
            node, SetParametersAtomically, f"{controller}/set_parameters_atomically"
        )
        self._wanted = {
            f"gains.{joint}.u_clamp_{side}": sign * clamp
            for joint, clamp in zip(
                node.options.joint_names, node.options.robot.clamp.tolist(), strict=True
            )
            for side, sign in (("min", -1), ("max", 1))
        }

    def reachable(self) -> bool:
        """Whether the controller's parameter services have been discovered."""
        return self._get.ready() and self._set.ready()

    def read(self) -> dict[str, float]:
        """The gains by name, as the controller reports them. They need not be in force."""
        if absent := [caller.name for caller in (self._get, self._set) if not caller.ready()]:
            raise UnsupportedError(f"nothing serves {absent[0]}")
        request = GetParameters.Request(names=["command_interfaces", *self._wanted])
        values = self._get.call(request, 1.0, tries=_TRIES).values
        kinds = [value.type for value in values[1:]]
        if kinds != [ParameterType.PARAMETER_DOUBLE] * len(self._wanted):
            raise UnsupportedError(f"{self._controller} has no u_clamp gains")
        if list(values[0].string_array_value) != ["effort"]:
            raise UnsupportedError(f"{self._controller} does not command efforts alone")
        return {name: v.double_value for name, v in zip(self._wanted, values[1:], strict=True)}

    def too_loose(self, gains: dict[str, float]) -> bool:
        """Whether any of these gains allows more than ours."""
        return not all(abs(gains[name]) <= abs(ours) for name, ours in self._wanted.items())

    def write(self, gains: dict[str, float]) -> None:
        """Set each to ours or, if that is tighter, to what it is.

        The controller must be active: an inactive one stores the values and never applies them.
        """
        parameters = [
            Parameter(
                name=name,
                value=ParameterValue(
                    type=ParameterType.PARAMETER_DOUBLE,
                    double_value=min(ours, gains[name], key=abs),
                ),
            )
            for name, ours in self._wanted.items()
        ]
        request = SetParametersAtomically.Request(parameters=parameters)
        if not (result := self._set.call(request, 1.0, tries=_TRIES).result).successful:
            raise RobotError(f"{self._controller} refused its torque clamps: {result.reason}")


class CollisionThresholds:
    """The robot takes them only while no controller holds it, and they cannot be read back."""

    def __init__(self, node: TabletopNode) -> None:
        self._thresholds = node.options.thresholds()
        self.wanted = self._thresholds is not None
        names = robot_names(node.options, "service_server/set_full_collision_behavior")
        self._callers = [ServiceCaller(node, SetFullCollisionBehavior, name) for name in names]

    def reachable(self) -> bool:
        """Whether the service has been discovered, or is not needed."""
        return not self.wanted or first_served(self._callers) is not None

    def service(self) -> ServiceCaller:
        """Raises if there is none."""
        caller: ServiceCaller | None = first_served(self._callers)
        if caller is None:
            raise UnsupportedError(f"nothing serves {self._callers[0].name}")
        return caller

    def write(self) -> None:
        """Send them to the robot."""
        request = SetFullCollisionBehavior.Request()
        for side, level in (("lower", "contact"), ("upper", "reflex")):
            for kind in ("torque", "force"):
                for phase in ("acceleration", "nominal"):
                    values = getattr(self._thresholds, f"{level}_{kind}s")
                    setattr(request, f"{side}_{kind}_thresholds_{phase}", values)
        if not (answer := self.service().call(request, 2.0, tries=3)).success:
            raise RobotError(
                f"the robot refused its collision thresholds ({answer.error}); if a reflex has "
                "not been cleared, run `sem recover`"
            )

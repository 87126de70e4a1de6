"""The tabletop's part in the graph."""

from collections.abc import Mapping

from sem_core import Configuration, InputError, World
from sem_planner_ros.extension import DriverLaunch, NodeSpec, RosExtension
from sem_tabletop import Workcell
from sem_tabletop.resources import CONFIG_DIR
from sem_tabletop.vision.cameras import CameraPose
from sem_tabletop.vision.palette import Palette
from sem_tabletop_ros.options import TabletopOptions

_NODES = "sem_tabletop_ros.nodes"
# These decide the cell, and whether its models are those for everyday objects.
_CELL = ("workcell", "objects", "labels", "layout", "scene")
_FRAME = (*_CELL, "joint_prefix", "base_frame", "driver_namespace")
_DRIVER = (
    "driver_namespace",
    "joint_prefix",
    "arm_controller",
    "gripper_node",
    "joint_states",
    "gripper_states",
    "wrench",
)
_CAMERAS = ("camera", "camera_topics", "wrist_camera", "driver_namespace")
_POSES = ("camera_pose", "wrist_camera_pose")
_CAMERA = (*_CAMERAS, *_POSES, "colors", "detections", "depth_scale")
_CONTACT = ("collision_thresholds", "require_contact_limits", "path_tolerance")
_DETECTIONS = (
    "detections",
    "class_colors",
    "min_score",
    "block_size",
    "colors",
    *_CAMERAS,
    *_POSES,
)


class TabletopRos(RosExtension[TabletopOptions]):
    """The robot's skill server and twin, the camera and tracking nodes, and the markers."""

    options = TabletopOptions
    nodes = (
        NodeSpec(
            "franka_twin",
            "sem_tabletop_ros.twin.franka_twin",
            (*_FRAME, *_DRIVER, *_CAMERA, *TabletopOptions.simulation_only),
            needed=lambda options: options.simulated,
            stops_last=True,
        ),
        NodeSpec(
            "skill_server",
            "sem_skills.skill_server",
            (*_CELL, *_DRIVER, *_CONTACT, *_CAMERAS, "speed_scale", "models", "run_dir"),
        ),
        NodeSpec(
            "block_detector",
            f"{_NODES}.block_detector",
            (*_FRAME, *_DRIVER, *_CAMERA, "seed", "class_colors", "min_score"),
            needed=TabletopOptions.cameras,
        ),
        NodeSpec("world_state", f"{_NODES}.world_state", (*_FRAME, *_DETECTIONS)),
        NodeSpec("plan_visualizer", f"{_NODES}.plan_visualizer", (*_FRAME, *_DRIVER)),
    )
    shared_node_parameters = {
        "sem_inference": _CELL,
        "task_planner": [*_CELL, *_CAMERAS],
        "task_executor": [*_CELL, *_CAMERAS],
        "data_orchestrator": [*_CELL, "backend"],
    }
    messages = "sem_tabletop_ros.messages:TabletopMessages"
    client = "sem_tabletop_ros.world_client:TabletopClient"
    recorder = "sem_tabletop_ros.recorder:TwinRecorder"
    learn_config = "extend"
    rviz_config = CONFIG_DIR / "planner.rviz"
    driver_arguments = {
        "robot_ip": ("", "Also start the driver"),
        "robot_type": ("fr3", "For that driver"),
    }

    def check(self, options: TabletopOptions, world: World) -> None:
        """Read each file that a node will read, and generate the twin's scene."""
        if not options.cameras() and options.labels:
            raise InputError("labels are attached to what the camera sees; set camera as well")
        if options.camera_pose:
            CameraPose.load(options.camera_pose)
        if options.wrist_camera_pose and not CameraPose.load(options.wrist_camera_pose).on_hand:
            raise InputError("wrist_camera_pose is that of a fixed camera; give it as camera_pose")
        Palette.load(options.colors)
        options.classes()
        options.thresholds()
        if options.simulated:
            Configuration.of(world).initial_state(options.seed)

    def driver(self, options: TabletopOptions, arguments: Mapping[str, str]) -> DriverLaunch | None:
        """Return franka_bringup, if a `robot_ip` is given."""
        address, kind = arguments["robot_ip"], arguments["robot_type"]
        if not address:
            return None
        if not Workcell.load(options.workcell or None).robot.is_default:
            raise InputError(
                "robot_ip starts only the driver of a Franka with its own hand; start this "
                "robot's drivers yourself, and leave robot_ip out"
            )
        if not f"_{options.joint_prefix}".endswith(f"_{kind}"):
            raise InputError(f"with robot_ip, joint_prefix must be {kind} or end in _{kind}")
        absolute = options.driver_namespace.startswith("/")
        parts = ["" if absolute else options.namespace, options.driver_namespace]
        config = (CONFIG_DIR / "franka_controllers.yaml").read_text()
        config = config.replace("fr3_joint", f"{options.joint_prefix}_joint")
        return DriverLaunch(
            package="franka_bringup",
            launch_file="franka.launch.py",
            missing="robot_ip needs franka_bringup; source your franka_ros2 workspace",
            arguments={
                "robot_ip": address,
                "robot_type": kind,
                "arm_prefix": options.joint_prefix.removesuffix(kind).rstrip("_"),
                "namespace": "/".join(filter(None, (part.strip("/") for part in parts))),
                "load_gripper": "true",
            },
            config=config.replace("fr3_arm_controller", options.controller),
            config_argument="controllers_yaml",
            controller=options.controller,
            activator="sem_tabletop_ros.start_controller",
            vital={
                "franka_gripper_node": f"the gripper's node ended; is there a robot at {address}?"
            },
        )

"""`sem calibrate`."""

import json
import sys
import tempfile
from argparse import Namespace
from array import array
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation
from sem_msgs.action import ExecuteSkill

from sem_cli import inputs
from sem_core import Array, InputError
from sem_core.errors import PerceptionError
from sem_core.files import documents
from sem_core.learning.run_folder import writing
from sem_planner_ros.bringup.simulation import simulation
from sem_planner_ros.client import GOAL_S, Client, connected
from sem_ros_util.calling import ActionCaller, checked, wait_for
from sem_tabletop import State, Workcell
from sem_tabletop.layouts import Recipe
from sem_tabletop.motion.arm import Arm
from sem_tabletop.scenes import scene_data
from sem_tabletop.state import DEFAULT_SIZE
from sem_tabletop.vision.calibration import calibrate as find_pose
from sem_tabletop.vision.calibration import calibrate_on_hand, stops
from sem_tabletop.vision.cameras import CameraPose, Frame
from sem_tabletop.vision.palette import Palette
from sem_tabletop_ros.images import Frames
from sem_tabletop_ros.options import TabletopOptions

_FRAME_S, _FRAMES_AFTER_A_MOVE = 15.0, 3


def calibrate(args: Namespace) -> None:
    """With a running graph's arm and camera, or else with a twin whose camera hangs by the seed."""
    inputs.check_writable(args.out)
    cell, palette = Workcell.load(args.workcell), Palette.load(args.colors)
    size = documents.validate({"size": args.size}, Recipe, "--size").size or DEFAULT_SIZE
    places, in_twin = stops(cell, size), not (args.driver or args.camera_topics)
    camera = ("wrist" if args.wrist_camera else "true") if in_twin else args.driver
    options = TabletopOptions(simulated=in_twin, camera=camera, camera_topics=args.camera_topics)
    topics = options.cameras()[0].topics
    if not len(places):
        raise InputError("too little of the first table is in reach to calibrate on")
    if not in_twin:
        _ask_for_the_cube(places[0], size, args.yes)
    with _twin(args, camera, places[0], size) if in_twin else connected(args.namespace) as client:
        rig = _Rig(client, Arm.of(cell), topics, size, args.depth_scale or 0.001)
        if args.wrist_camera:
            matrix, residual = calibrate_on_hand(
                places, size, rig.move, rig.hover, rig.look, palette
            )
            rig.hover(np.array(cell.home), 0.0)
        else:
            matrix, residual = find_pose(places, size, rig.move, rig.look, palette)
    pose = CameraPose.of(matrix, rig.optical_frame, residual, args.wrist_camera)
    with writing(Path(args.out).parent):
        pose.save(Path(args.out))
    errors = _errors(matrix, cell, args.wrist_camera, args.seed) if in_twin else {}
    text = f"wrote {args.out}, with a residual of {1000 * residual:.1f} mm; set camera_pose to it"
    if errors:
        text += "\nthe twin's camera is {:.1f} mm and {:.2f} degrees away".format(*errors.values())
    summary = {"success": True, **pose.model_dump(), **errors}
    print(json.dumps(summary) if args.json else text)


class _Rig:
    def __init__(
        self, client: Client, arm: Arm, topics: dict[str, str], size: float, scale: float
    ) -> None:
        self._arm = arm
        node, self._size, self.optical_frame = client.node, size, ""
        self._frames = node.call_and_wait(lambda: Frames(node, topics, scale))
        self._mover = node.call_and_wait(
            lambda: ActionCaller(node, ExecuteSkill, "_move_unseen_cube")
        )

    def move(self, start: Array, end: Array) -> None:
        print(f"moving the cube to {end[:2].round(3).tolist()}", file=sys.stderr)
        request = ExecuteSkill.Goal(params=array("d", [*start, *end, self._size]))
        checked(self._mover.result(request, GOAL_S))

    def hover(self, place: Array, yaw: float) -> Array:
        request = ExecuteSkill.Goal(params=array("d", [*place, yaw]))
        return self._arm.hand_pose(np.array(checked(self._mover.result(request, GOAL_S)).angles))

    def look(self) -> Frame:
        """A frame made after the arm came to rest: the first few may have been on their way."""
        frames, problem = [], "the camera sends too few frames"

        def enough() -> bool:
            nonlocal problem
            try:
                if newest := self._frames.newest():
                    newest[0].check_scale()
                    frames.append(newest[0])
                    self.optical_frame = newest[1].frame_id
            except PerceptionError as error:
                problem = str(error)
            return len(frames) >= _FRAMES_AFTER_A_MOVE

        if not wait_for(enough, _FRAME_S):
            raise PerceptionError(problem)
        return frames[-1]


def _ask_for_the_cube(place: Array, size: float, confirmed: bool) -> None:
    request = (
        f"clear the cell, and put one cube of {size:g} m at x {place[0]:.3f}, y {place[1]:.3f}, "
        "to within 5 mm and square to the base"
    )
    if not confirmed and not sys.stdin.isatty():
        raise InputError(f"{request}; then add --yes")
    if not confirmed:
        print(f"{request}; Enter moves the arm", file=sys.stderr)
        if not sys.stdin.readline():
            raise InputError("nothing was confirmed")


@contextmanager
def _twin(args: Namespace, camera: str, place: Array, size: float) -> Iterator[Client]:
    # As a person would put it down: a few millimetres off, and a little turned.
    off = np.random.default_rng(args.seed).uniform(-0.005, 0.005, 3)
    cube = State((0,), ("red",), (place + off * [1, 1, 0])[None], size, 20 * off[2:])
    with tempfile.NamedTemporaryFile("w", suffix=".json") as scene:
        json.dump(scene_data(cube), scene)
        scene.flush()
        given = {"scene": scene.name, "camera": camera, "seed": args.seed}
        given |= {name: value for name in ("workcell", "models") if (value := getattr(args, name))}
        with simulation(given) as (client, _):
            yield client


def _errors(found: Array, cell: Workcell, on_hand: bool, seed: int) -> dict[str, float]:
    from sem_tabletop.sim.camera import mounts

    true = mounts(cell, not on_hand, on_hand, seed)[0].pose
    turn = Rotation.from_matrix(true[:3, :3].T @ found[:3, :3]).magnitude()
    shift = np.linalg.norm(true[:3, 3] - found[:3, 3])
    return {"error_mm": 1000 * float(shift), "error_degrees": float(np.degrees(turn))}

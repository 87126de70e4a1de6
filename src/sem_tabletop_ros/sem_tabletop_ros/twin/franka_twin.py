"""The `franka_twin` node: any robot's physics and drivers, with the faults to inject."""

import time
from array import array
from dataclasses import replace
from typing import Any

import numpy as np
from rclpy.time import Time
from rosgraph_msgs.msg import Clock as ClockMessage
from sem_msgs.msg import Scene
from sem_msgs.srv import GetRecording, ResetTwin

from sem_ros_util.clock import PULSE_S, Clock
from sem_ros_util.node import LATCHED, run_node
from sem_ros_util.serving import serve
from sem_tabletop import State
from sem_tabletop.motion import arm as motion_arm
from sem_tabletop.motion.commands import MAX_OPENING
from sem_tabletop.motion.sweep import in_hand
from sem_tabletop.sim.detector import FaultyDetector
from sem_tabletop.sim.faults import (
    SLIP_OPENING,
    Faults,
    move_a_block,
    take_a_block,
    varied_bodies,
)
from sem_tabletop.sim.live import TICK_S, LivePhysics
from sem_tabletop.sim.snapshot import FINGER_TARGETS
from sem_tabletop_ros.known_objects import TWIN_OBJECTS
from sem_tabletop_ros.node import TabletopNode
from sem_tabletop_ros.scenes import scene_message, scene_state
from sem_tabletop_ros.twin.arm import Arm, Result
from sem_tabletop_ros.twin.camera import TwinCameras
from sem_tabletop_ros.twin.captions import Captions
from sem_tabletop_ros.twin.contacts import ContactLog
from sem_tabletop_ros.twin.description import Description
from sem_tabletop_ros.twin.franka_hand import FrankaHand
from sem_tabletop_ros.twin.franka_manager import FrankaManager
from sem_tabletop_ros.twin.intruder import TIMES, Intruder, with_intruder
from sem_tabletop_ros.twin.pace import Pace
from sem_tabletop_ros.twin.parallel_gripper import ParallelGripper
from sem_tabletop_ros.twin.position_control import PositionControl, UrControl
from sem_tabletop_ros.twin.sensors import Sensors

_SENSOR_PERIOD_S = 1 / 30
_PERIODS_PER_HAND_STATE = 2
_PERIODS_PER_PULSE = round(PULSE_S / _SENSOR_PERIOD_S)
_CLOCK_PERIOD_S = 0.01
_GRASP_FAILURES = {"miss": "", "fumble": "libfranka gripper: Command failed!"}
_CAMERA_LOST_S = 60.0
_SETTLE_TICKS = 100
_SENT_FRAMES = 640
_DRIVERS: dict[str, type[FrankaManager | PositionControl]] = {
    "franka": FrankaManager,
    "ur": UrControl,
    "ros2_control": PositionControl,
}
_HANDS: dict[str, type[FrankaHand | ParallelGripper]] = {
    "franka": FrankaHand,
    "parallel": ParallelGripper,
}


class FrankaTwin(TabletopNode):
    """Simulated time passes only while something moves, so an idle twin costs almost nothing."""

    def __init__(self) -> None:
        super().__init__("franka_twin", Clock(), simulated=True)
        options = self.options
        self._true = self.world.true_cell or self.cell
        self._home = motion_arm.Arm.of(self.cell).home
        self._objects = self.create_publisher(Scene, TWIN_OBJECTS, LATCHED)
        self._physics = self._new_physics(None, self.world.faults, options.seed)
        self._contacts = ContactLog(self, self._true, self._physics)
        self._captions = Captions(self, lambda: self._physics.ticks)
        self._camera = TwinCameras(self, options.cameras()) if options.cameras() else None
        self._ticker = self.every(TICK_S / options.time_scale, self._tick)
        self._sensors, self._description = Sensors(self), Description(self, self._camera)
        self._arm = Arm(self, self._physics, self._wake_up)
        hand = _HANDS[options.robot.gripper_file.driver]
        self._hand = hand(self, self._physics, self._wake_up, self._on_grasp)
        self._manager = _DRIVERS[options.robot.arm_file.driver](self, self._arm)
        self._pace = Pace(self, self._arm)
        self._idle_ticks, self._periods, self._ticked_at = 0, 0, 0.0
        self._draw_faults(self.world.faults, options.seed)
        self.every(_SENSOR_PERIOD_S, self._sense)
        serve(self, ResetTwin, "twin/reset", self._reset)
        serve(self, GetRecording, "twin/recording", self._recording)
        if self.get_parameter("use_sim_time").value:
            self._began = time.monotonic()
            self._time = self.create_publisher(ClockMessage, "/clock", 1)
            self.every(_CLOCK_PERIOD_S, self._tell_time)

    def _tell_time(self) -> None:
        if self.count_publishers("/clock") == 1:
            now = Time(seconds=time.monotonic() - self._began)
            self._time.publish(ClockMessage(clock=now.to_msg()))

    def _new_physics(self, scene: State | None, faults: Faults, seed: int) -> LivePhysics:
        start = replace(self.world, scene=scene or self.world.scene).start(None, seed)
        self._objects.publish(scene_message(start))
        start = with_intruder(start) if faults.intrude else start
        bodies = varied_bodies(start, faults.vary, np.random.default_rng([seed, 5]))
        return LivePhysics(self._true, start, bodies)

    def _draw_faults(self, faults: Faults, seed: int) -> None:
        self._detector = FaultyDetector(faults, self.cell, seed)
        self._rng = np.random.default_rng([seed, 1])
        self._pending_fault, self._when = faults.draw(self._rng), self._rng.uniform(0.1, 0.9)
        self._carrying = self._silent = self._intruded = False
        self._taken: list[int] = []
        self._reflexes: list[str] = []
        states = faults.driver_states(np.random.default_rng([seed, 6]))
        self._manager.reset(states, 1 - faults.slowed)
        self._hand.homed = "unhomed" not in states
        if self._camera:
            self._camera.drop_chance, self._camera.is_bumped = faults.framedrop, faults.bumps(seed)
        self._first_chance = self._arm.goals_begun + int(self._rng.integers(1, 6))
        self._intruder = Intruder(self._true, self._physics, stays=self._rng.random() < 0.5)

    def _wake_up(self) -> None:
        self._idle_ticks = 0
        self._ticker.reset()

    def _tick(self) -> None:
        physics, moving = self._physics, self._arm.goal
        if self._pace.holds() or self._awaits_sensors():
            return
        self._intruder.fresh_s -= TICK_S
        self._pace.note_physics(TICK_S)
        if self._silent:
            physics.tick(None, None)
        else:
            physics.tick(self._arm.set_points(), self._hand.set_points())
            arrived = bool(moving and not self._arm.goal)
            self._contacts.note_tick(self._at_home(), arrived)
            self._strike(arrived)
            driven = self._arm.active and self._arm.pace
            if driven and (cause := physics.overload(self._manager.reflex_limits)):
                self.get_logger().warning(f"reflex: the load was {cause}")
                self._reflexes.append(cause)
                self._manager.reflex()
        self._show_arm()
        busy = not self._silent and (self._arm.busy or self._hand.goal)
        self._idle_ticks = 0 if busy else self._idle_ticks + 1
        if self._idle_ticks > _SETTLE_TICKS or (self._idle_ticks > 3 and physics.still()):
            self._ticker.cancel()
            if not self._silent:
                self._sensors.publish_hand(self._hand.state())

    def _awaits_sensors(self) -> bool:
        """Around an intrusion, physics takes one tick for each picture, and never outruns time."""
        due = self._pending_fault == "intrude" and self._arm.goals_begun >= self._first_chance
        if not ((due and self._arm.goal) or self._intruder.fresh_s > 0):
            return False
        now = time.monotonic()
        if now - self._ticked_at < TICK_S or (
            self._camera and self._camera.filmed_at < self._ticked_at
        ):
            return True
        self._ticked_at = now
        return False

    def _show_arm(self) -> None:
        shown = self._manager.broadcasting and not self._silent
        self._sensors.show_arm(self._physics if shown else None, self._hand.state())
        if not self._silent:
            self._manager.publish()

    def _sense(self) -> None:
        self._periods += 1
        self._show_arm()
        if not self._silent:
            if self._periods % _PERIODS_PER_HAND_STATE == 0:
                self._sensors.publish_hand(self._hand.state())
            self._arm.report()
            self._hand.report()
        if self._camera:
            self._camera.physics = self._physics
        else:
            self._sensors.publish_blocks(self._detector.frame(self._physics.state))
        self._description.publish(
            self._physics.angles, self._physics.data.qpos[self._physics.arm.fingers]
        )
        if self._periods % _PERIODS_PER_PULSE == 0:
            self._pulse()

    def _pulse(self) -> None:
        late_s = 1 / self.options.camera_rate + PULSE_S
        age = time.monotonic() - self._camera.filmed_at if self._camera else 0.0
        kept_up = not late_s < age < _CAMERA_LOST_S
        passed = self._pace.pulse(not self._ticker.is_canceled(), kept_up)
        self._manager.pass_time(passed)
        self._intruder.pass_time(passed)

    def _on_grasp(self) -> str | None:
        self._contacts.grasped, physics = True, self._physics
        self._carrying = bool(in_hand(physics.state, physics.arm.position(physics.angles)).any())
        if (failure := _GRASP_FAILURES.get(self._pending_fault)) is not None:
            self._pending_fault = ""
        return failure

    def _strike(self, arrived: bool) -> None:
        """Let the episode's one mishap happen, if its moment has come."""
        physics, due = self._physics, self._arm.progress > self._when
        # A skill ends at home, or where the arm has drawn back from what it let go.
        let_go = self._contacts.grasped and not self._hand.gripping
        skill_ended = arrived and (let_go or self._at_home())
        if self._pending_fault == "abort" and due:
            self._arm.stop(
                Result.PATH_TOLERANCE_VIOLATED, "Aborted due to path tolerance violation"
            )
        elif self._pending_fault == "silence" and due:
            self._silent = True
            self._arm.hold()
        elif self._pending_fault == "jam" and due:
            physics.jam()
        elif self._pending_fault == "reflex" and due:
            self._manager.reflex()
        elif self._pending_fault == "intrude" and self._arm.goal and self._intrudes():
            self._intruded = True
        elif self._pending_fault == "take" and skill_ended:
            if (
                index := take_a_block(physics.data.qpos, physics.bodies, self.cell, self._rng)
            ) is not None:
                self._taken.append(physics.state.ids[index])
                self._contacts.note_taken(index)
        elif self._pending_fault == "drop" and due and self._carrying:
            physics.targets[FINGER_TARGETS] = min(physics.opening + SLIP_OPENING, MAX_OPENING) / 2
        elif self._pending_fault == "move" and skill_ended:
            move_a_block(physics.data.qpos, physics.bodies, self._true, self._rng)
        else:
            return
        self.get_logger().warning(f"injected fault: {self._pending_fault}")
        self._pending_fault = ""

    def _intrudes(self) -> bool:
        """Each trajectory has its chance, from a random moment in its first half."""
        if self._arm.progress < self._when / 2 or self._arm.goals_begun < self._first_chance:
            return False
        fixed = (
            [mount for mount in self._camera.mounts if not mount.on_hand] if self._camera else []
        )
        return self._intruder.enter(self._arm.ahead(TIMES), fixed[0].pose[:3, 3] if fixed else None)

    def _at_home(self) -> bool:
        return bool(np.abs(self._physics.angles - self._home).max() < 0.03)

    def _reset(self, request: Any, _: Any) -> None:
        faults = Faults.parse(request.faults)
        scene = scene_state(request.scene, self.cell) if request.scene.blocks else None
        physics = self._new_physics(scene, faults, request.seed)
        self._arm.stop(Result.INVALID_GOAL, "the twin was reset")
        self._arm.hold()
        self._hand.stop("the twin was reset")
        self._pace.release()
        self._physics = self._arm.physics = self._hand.physics = physics
        self._contacts.reset(physics)
        self._captions.reset()
        self._draw_faults(faults, request.seed)
        self._wake_up()

    def _recording(self, _: Any, response: Any) -> None:
        frames = np.array(self._physics.frames)
        kept = np.linspace(0, len(frames) - 1, min(len(frames), _SENT_FRAMES)).astype(int)
        response.scene = scene_message(self._physics.state)
        response.start = scene_message(self._physics.start)
        response.taken, response.peak_torques = self._taken, array("d", self._physics.peak_torques)
        response.contacts, response.reflexes = self._physics.contacts, self._reflexes
        response.unplanned_contacts = self._contacts.unplanned()
        response.captions = self._captions.of(kept + self._physics.ticks + 1 - len(frames))
        response.intruded = self._intruded
        response.frames = array("f", frames[kept].tobytes())


def main() -> None:
    """Run the node."""
    run_node(FrankaTwin)


if __name__ == "__main__":
    main()

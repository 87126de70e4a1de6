"""The `franka_twin` node: steps the physics, and injects faults."""

from array import array
from typing import Any

import numpy as np
from sem_msgs.srv import GetRecording, ResetTwin

from sem_core import State
from sem_core.motion.commands import MAX_OPENING
from sem_core.motion.paths import home_angles
from sem_core.sim.faults import SLIP_OPENING, Faults, move_a_block
from sem_core.sim.live import TICK_S, LivePhysics
from sem_core.sim.snapshot import ARM, FINGERS
from sem_skills.ros.node import GraphNode, run_node
from sem_skills.ros.scenes import scene_message, scene_state
from sem_skills.ros.serving import serve
from sem_skills.ros.twin.arm import Arm, Result
from sem_skills.ros.twin.hand import Hand
from sem_skills.ros.twin.sensors import Sensors

_SENSOR_PERIOD_S = 1 / 30
_PERIODS_PER_IDLE_JOINT_STATE = 3
_SETTLE_TICKS = 100
_SENT_FRAMES = 640


class FrankaTwin(GraphNode):
    """Simulated time passes only while something moves, so an idle twin costs almost nothing."""

    def __init__(self) -> None:
        super().__init__("franka_twin", simulated=True)
        options = self.options
        self._physics = LivePhysics(self.cell, options.start_scene(self.cell, options.seed))
        self._ticker = self.create_timer(TICK_S / options.time_scale, self._tick)
        self._sensors = Sensors(self)
        self._arm = Arm(self, self._physics, self._wake_up)
        self._hand = Hand(self, self._physics, self._wake_up, self._on_grasp)
        self._idle_ticks = self._periods = 0
        self._draw_faults(Faults.parse(options.faults), options.seed)
        self.create_timer(_SENSOR_PERIOD_S, self._sense)
        serve(self, ResetTwin, "twin/reset", self._reset)
        serve(self, GetRecording, "twin/recording", self._recording)

    def _draw_faults(self, faults: Faults, seed: int) -> None:
        self._faults, self._noise = faults, np.random.default_rng([seed, 4])
        self._rng = np.random.default_rng([seed, 1])
        self._mishap, self._when = faults.draw(self._rng), self._rng.uniform(0.1, 0.9)
        self._carrying = False

    def _wake_up(self) -> None:
        self._idle_ticks = 0
        self._ticker.reset()

    def _tick(self) -> None:
        physics, moving = self._physics, self._arm.goal
        if self._arm.active:
            physics.tick(self._arm.set_points(), self._hand.set_points())
            self._sensors.publish_arm(physics)
            self._strike(arrived=bool(moving and not self._arm.goal))
        else:
            physics.tick(None, None)
        busy = self._arm.active and (self._arm.goal or self._hand.goal)
        self._idle_ticks = 0 if busy else self._idle_ticks + 1
        if self._idle_ticks > _SETTLE_TICKS or (self._idle_ticks > 3 and physics.still()):
            self._ticker.cancel()
            if self._arm.active:
                self._sensors.publish_hand(physics)

    def _sense(self) -> None:
        self._periods += 1
        skipped = self._ticker.is_canceled() and self._periods % _PERIODS_PER_IDLE_JOINT_STATE
        if self._arm.active and not skipped:
            self._sensors.publish_arm(self._physics)
            self._sensors.publish_hand(self._physics)
            self._arm.report()
            self._hand.report()
        self._sensors.publish_blocks(self._physics, self._faults, self._noise)
        self._sensors.publish_robot(self._physics)

    def _on_grasp(self, width: float) -> bool:
        self._carrying = abs(width - self._physics.state.size) < 0.002
        if self._mishap == "miss":
            self._mishap = ""
            return False
        return True

    def _strike(self, arrived: bool) -> None:
        """Let the episode's one mishap happen, if its moment has come."""
        physics, due = self._physics, self._arm.progress > self._when
        size = physics.state.size
        if self._mishap == "abort" and due:
            self._arm.stop(
                Result.PATH_TOLERANCE_VIOLATED, "Aborted due to path tolerance violation"
            )
        elif self._mishap == "silence" and due:
            self._arm.active = False
            self._arm.hold()
        elif self._mishap == "drop" and due and self._carrying:
            physics.targets[FINGERS] = min(size + SLIP_OPENING, MAX_OPENING) / 2
        elif self._mishap == "move" and arrived and self._at_home():
            move_a_block(physics.data.qpos, size, self.cell, self._rng)
        else:
            return
        self.get_logger().warning(f"injected fault: {self._mishap}")
        self._mishap = ""

    def _at_home(self) -> bool:
        return bool(np.abs(self._physics.data.qpos[ARM] - home_angles(self.cell)).max() < 0.03)

    def _reset(self, request: Any, _: Any) -> None:
        faults = Faults.parse(request.faults)
        start: State = (
            scene_state(request.scene, self.cell)
            if request.scene.blocks
            else self.options.start_scene(self.cell, request.seed)
        )
        self._arm.stop(Result.INVALID_GOAL, "the twin was reset")
        self._hand.stop("the twin was reset")
        self._physics = self._arm.physics = self._hand.physics = LivePhysics(self.cell, start)
        self._arm.active = True
        self._draw_faults(faults, request.seed)
        self._wake_up()

    def _recording(self, _: Any, response: Any) -> None:
        frames = np.array(self._physics.frames)
        kept = np.linspace(0, len(frames) - 1, min(len(frames), _SENT_FRAMES)).astype(int)
        response.scene = scene_message(self._physics.state)
        response.frames = array("f", frames[kept].tobytes())


def main() -> None:
    """Run the node."""
    run_node(FrankaTwin)


if __name__ == "__main__":
    main()

"""A motion as targets for every physics step: what the controllers would ask for."""

import numpy as np

from sem_core import Array
from sem_tabletop.motion.arm import Arm
from sem_tabletop.motion.commands import GRIPPER_SPEED, Grasp, Open, UseTool
from sem_tabletop.motion.trajectory import Motion, Trajectory
from sem_tabletop.sim.robot import FINGER_STIFFNESS
from sem_tabletop.sim.snapshot import ARM_TARGETS, FINGER_TARGETS, TIMESTEP

_SQUEEZE_STEPS = 30
_REST_STEPS = 15


def arm_targets(arm: Arm, positions: Array, velocities: Array) -> Array:
    """Set points for which k (target - q) - d v equals k (position - q) + d (velocity - v)."""
    return np.asarray(positions + arm.model.damping / arm.model.stiffness * velocities)


def finger_targets(command: Open | Grasp, opening: float, speed: float = GRIPPER_SPEED) -> Array:
    """(T,) set points of one finger as the hand goes from `opening` metres to the command's."""
    steps = int(abs(command.width - opening) / speed / TIMESTEP) + 2
    travel = np.linspace(opening / 2, command.width / 2, steps)
    # The force comes from a set point inside the object, against the finger's spring.
    inside = command.force / FINGER_STIFFNESS if isinstance(command, Grasp) else 0.0
    squeeze = np.linspace(travel[-1], travel[-1] - inside, _SQUEEZE_STEPS if inside else 1)
    return np.concatenate([travel, squeeze, np.full(10, squeeze[-1])])


def resting_targets(arm: Arm, snapshot: Array) -> Array:
    """The set points that hold a snapshot still, with nothing in the hand."""
    return np.concatenate([snapshot[arm.joints], [arm.opening(snapshot) / 2] * 2])


def motion_targets(arm: Arm, motion: Motion, held: Array) -> tuple[Array, list[int]]:
    """(T, J + 2) set points that continue from `held`, and the step at which each part is over."""
    chunks, ahead = [], np.empty(0)
    opening = 2 * held[FINGER_TARGETS][0]
    for part, after in zip(motion, [*motion[1:], None], strict=True):
        if isinstance(part, Trajectory):
            times = np.arange(int(part.duration / TIMESTEP) + _REST_STEPS) * TIMESTEP
            chunk = np.tile(held, (len(times), 1))
            chunk[:, ARM_TARGETS] = arm_targets(arm, *part.sample(times))
            chunk[: len(ahead), FINGER_TARGETS] = ahead[: len(times), None]
            chunk[len(ahead) :, FINGER_TARGETS] = ahead[-1] if len(ahead) else held[FINGER_TARGETS]
            ahead = np.empty(0)
        else:
            assert not isinstance(part, UseTool), "simulations run a tool's stand-in"
            fingers = finger_targets(part, opening)
            if isinstance(part, Open) and not part.wait and isinstance(after, Trajectory):
                head_start = max(1, len(fingers) - int(after.fingers_due(arm) / TIMESTEP))
                fingers, ahead = fingers[:head_start], fingers[head_start:]
            chunk = np.tile(held, (len(fingers), 1))
            chunk[:, FINGER_TARGETS] = fingers[:, None]
            opening = part.width
        chunks.append(chunk)
        held = chunk[-1]
    ends = np.cumsum([len(chunk) for chunk in chunks]).tolist()
    return np.concatenate(chunks or [held[None]]), ends

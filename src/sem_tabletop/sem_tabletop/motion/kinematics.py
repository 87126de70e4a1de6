"""Batched kinematics of the Panda and the FR3, which share their geometry."""

import numpy as np
import yaml

from sem_core import Array
from sem_tabletop.geometry import rotation_about
from sem_tabletop.resources import CONFIG_DIR

_LIMITS = yaml.safe_load((CONFIG_DIR / "arm.yaml").read_text())
POSITION_LOW, POSITION_HIGH, VELOCITY_LIMIT, ACCELERATION_LIMIT, TORQUE_LIMIT = (
    np.array(_LIMITS[name], float)
    for name in ("position_low", "position_high", "velocity", "acceleration", "torque")
)
# Coulomb friction, as identified for the FR3 of MuJoCo Menagerie.
JOINT_FRICTION = np.array([1.137, 1.137, 1.137, 1.137, 0.763, 0.44, 0.248])
# Joint impedance and the most it may ask for, as in config/franka_controllers.yaml.
TORQUE_CLAMP = np.array([20.0, 25.0, 20.0, 20.0, 5.0, 6.0, 4.0])
STIFFNESS = np.array([600.0, 600.0, 600.0, 600.0, 250.0, 150.0, 50.0])
DAMPING = np.array([30.0, 30.0, 30.0, 30.0, 10.0, 10.0, 5.0])

TCP_OFFSET = 0.1034
HAND_DOWN = np.array([[0.0, 1.0, 0.0], [1.0, 0.0, 0.0], [0.0, 0.0, -1.0]])

_ORIGINS = np.array(
    [
        [0, 0, 0.333],
        [0, 0, 0],
        [0, -0.316, 0],
        [0.0825, 0, 0],
        [-0.0825, 0.384, 0],
        [0, 0, 0],
        [0.088, 0, 0],
    ]
)
_TWISTS = rotation_about(0, np.pi / 2 * np.array([0, -1, 1, 1, -1, 1, 1]))
# Each joint's transform from the one before is these, times its angle's cosine, its sine and 1.
_JOINT_TERMS = np.zeros((7, 3, 4, 4))
_JOINT_TERMS[:, 0, :3, :2] = _TWISTS[..., :2]
_JOINT_TERMS[:, 1, :3, :2] = _TWISTS[..., 1::-1] * [1, -1]
_JOINT_TERMS[:, 2, :3, 2], _JOINT_TERMS[:, 2, :3, 3] = _TWISTS[..., 2], _ORIGINS
_JOINT_TERMS[:, 2, 3, 3] = 1
_TOOL = np.eye(4)
_TOOL[:3, :3], _TOOL[2, 3] = rotation_about(2, -np.pi / 4), 0.107 + TCP_OFFSET
_FORTH, _BACK = np.array([1, 2, 0]), np.array([2, 0, 1])
_POSTURE = np.array([0.0, 0.0, 0.0, -2.2, 0.0, 2.2, -np.pi / 4])
_ITERATIONS = 12


def velocity_limit(q: Array, velocity: Array) -> Array:
    """Allowed joint speeds when moving that way at `q`: the FR3 slows down near its stops."""
    gain = np.array([12, 5.17, 7, 8, 34, 11, 34])
    offset = np.array([0.3, 0.2, 0.2, 0.3, 0.35, 0.35, 0.35])
    room = np.where(velocity > 0, POSITION_HIGH - q, q - POSITION_LOW).clip(min=0)
    return np.asarray((np.sqrt(gain * room) - offset).clip(0, VELOCITY_LIMIT))


def forward(q: Array) -> tuple[Array, Array, Array]:
    """(N, 7) angles to the tool's (N, 3) positions, (N, 3, 3) rotations and (N, 6, 7) Jacobians."""
    frames = _frames(q)
    tool = frames[-1] @ _TOOL
    axes, origins = frames[..., :3, 2:].transpose(3, 1, 2, 0)
    linear = _cross(axes, tool[:, :3, 3:] - origins)
    return tool[:, :3, 3], tool[:, :3, :3], np.concatenate([linear, axes], axis=1)


def joint_origins(q: Array) -> Array:
    """(7, 3): where the joints are at (7,) angles."""
    return _frames(q[None])[:, 0, :3, 3]


def _frames(q: Array) -> Array:
    """(7, N, 4, 4): the joints' frames at (N, 7) angles."""
    terms = np.ones((7, len(q), 3))
    terms[..., 0], terms[..., 1] = np.cos(q.T), np.sin(q.T)
    frames = (terms @ _JOINT_TERMS.reshape(7, 3, 16)).reshape(7, len(q), 4, 4)
    for joint in range(1, 7):
        frames[joint] = frames[joint - 1] @ frames[joint]
    return np.asarray(frames)


def pose_error(position: Array, rotation: Array, goal: Array, goal_rotation: Array) -> Array:
    """(N, 6) twists that lead from poses towards goal poses."""
    turn = _cross(rotation, goal_rotation).sum(axis=2) / 2
    return np.concatenate([goal - position, turn], axis=1)


def usual_posture(positions: Array, rotations: Array) -> Array:
    """(N, 7) angles that face these poses with the elbow up."""
    posture = np.tile(_POSTURE, (len(positions), 1))
    heading = np.arctan2(positions[:, 1], positions[:, 0])
    turn = heading - np.arctan2(rotations[:, 1, 1], rotations[:, 0, 1])
    posture[:, 0] += heading
    posture[:, 6] = (posture[:, 6] + turn + np.pi) % (2 * np.pi) - np.pi
    return posture


def inverse(positions: Array, rotations: Array, near: Array | None = None) -> tuple[Array, Array]:
    """Tool poses to (N, 7) joint angles and (N,) booleans that say which were reached.

    The spare joint is spent on staying `near` (N, 7) angles, by default the usual posture, so the
    answer is a smooth function of the pose and suits a straight line. Analytic solvers, which fix
    joint 7 instead, swing joints 1 and 3 where joint 2 crosses zero, as it does over the table.
    """
    posture = usual_posture(positions, rotations) if near is None else near
    q = posture.copy()
    for iteration in range(_ITERATIONS):
        position, rotation, jacobian = forward(q)
        error = pose_error(position, rotation, positions, rotations)
        pull = (posture - q) * (0.5 if iteration < _ITERATIONS - 3 else 0.0)
        transposed = jacobian.transpose(0, 2, 1)
        square = jacobian @ transposed + (1e-2 if iteration < 3 else 1e-6) * np.eye(6)
        wanted = error[..., None] - jacobian @ pull[..., None]
        q += pull + (transposed @ np.linalg.solve(square, wanted))[..., 0]
    position, rotation, _ = forward(q)
    facing = np.einsum("nij,nij->n", rotation, rotations) > 2.9
    close = np.abs(pose_error(position, rotation, positions, rotations)).max(axis=1) < 1e-4
    return q, close & facing


def _cross(a: Array, b: Array) -> Array:
    """Cross product along axis 1; several times quicker than `np.cross` on small batches."""
    return np.asarray(a.take(_FORTH, 1) * b.take(_BACK, 1) - a.take(_BACK, 1) * b.take(_FORTH, 1))

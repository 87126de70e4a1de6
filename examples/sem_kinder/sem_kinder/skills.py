"""Three skills for StickButton2D. None of them knows which buttons it can press."""

from collections.abc import Iterator, Sequence

import numpy as np

from sem_core import Array, GymSkill, Moment, ObjectParameter, ObjectState, Parameter, SkillError
from sem_kinder import driving
from sem_kinder.driving import LONGEST_ARM, RADIUS, ROOM, STICK_LENGTH, STICK_WIDTH, TOOL_DEPTH

_WALL_GAP = 0.004


def _place(state: ObjectState, index: int) -> Array:
    return np.array([state["x"][index], state["y"][index]])


class _Towards(GymSkill):
    """Parameters: a button, and an offset from its centre along x."""

    branching, with_stick = 10, False

    def parameter_space(self) -> Sequence[Parameter]:
        return [ObjectParameter("button"), Parameter("beside", -0.04, 0.04)]

    def sample(self, states: ObjectState, rng: np.random.Generator) -> Array:
        count, beside = len(states.values), self.parameters[1]
        buttons = rng.choice(states.of_type("button"), count)
        return np.column_stack([buttons, rng.uniform(beside.low, beside.high, count)])

    def sample_near_goal(
        self, states: ObjectState, task: object, rng: np.random.Generator
    ) -> Array:
        params, buttons = self.sample(states, rng), states.of_type("button")
        waiting = (1 - states["pressed"][:, buttons]) * rng.random((len(params), len(buttons)))
        params[:, 0] = buttons[waiting.argmax(axis=1)]
        return params

    def precondition(self, states: ObjectState, params: Array) -> Array:
        holding = states["holding"][:, states.index("robot")] == 1
        return np.asarray(
            np.isin(params[:, 0], states.of_type("button")) & (holding == self.with_stick)
        )


class DriveTo(_Towards):
    """With an empty hand, drive as near to a button as the floor and the stick allow."""

    name = "drive_to"

    def policy(self, now: Moment, params: Array) -> Iterator[Array]:
        """Face the table, and drive."""
        state = now.state
        goal = np.clip(_place(state, int(params[0])) + [params[1], 0], *driving.floor())
        stick, clear = _place(state, state.index("stick")), RADIUS + 0.006
        middle = stick[0] + STICK_WIDTH / 2
        if abs(goal[0] - middle) < clear + STICK_WIDTH / 2 and goal[1] > stick[1] - clear - 0.01:
            goal[0] = middle + np.copysign(clear + STICK_WIDTH / 2 + 0.012, goal[0] - middle)
        yield from driving.face_up(now)
        yield from driving.around_stick_to(now, np.clip(goal, *driving.floor()))


class PointAt(_Towards):
    """Holding the stick, bring its far end as near to a button as the walls allow."""

    name, with_stick = "point_at", True

    def policy(self, now: Moment, params: Array) -> Iterator[Array]:
        """Drive straight, with the stick upright and the vacuum on."""
        state, here = now.state, driving.pose(now)[0]
        corner = _place(state, state.index("stick")) - here
        low, high = driving.floor()
        low = np.maximum(low, _WALL_GAP - corner)
        high = np.minimum(high, ROOM - corner - [STICK_WIDTH, STICK_LENGTH] - _WALL_GAP)
        tip = corner + [STICK_WIDTH / 2, STICK_LENGTH]
        goal = _place(state, int(params[0])) + [params[1], 0] - tip
        # A button that is nearer than the stick is long is met by its side, or by the robot.
        goal[1] = max(goal[1], min(here[1], _place(state, int(params[0]))[1]))
        yield from driving.straight_to(now, np.clip(goal, low, high), vacuum=True)


class GraspStick(GymSkill):
    """Parameter: where on the stick's near end to put the vacuum gripper's middle."""

    name, branching = "grasp_stick", 3

    def parameter_space(self) -> Sequence[Parameter]:
        """Across that end."""
        return [Parameter("across", -0.02, 0.02)]

    def sample(self, states: ObjectState, rng: np.random.Generator) -> Array:
        """Uniform."""
        return rng.uniform(-0.02, 0.02, (len(states.values), 1))

    def precondition(self, states: ObjectState, params: Array) -> Array:
        """The hand is empty."""
        return np.asarray(states["holding"][:, states.index("robot")] == 0)

    def policy(self, now: Moment, params: Array) -> Iterator[Array]:
        """Stand below it, reach out, and switch the vacuum on."""
        state = now.state
        end = _place(state, state.index("stick")) + [STICK_WIDTH / 2 + params[0], 0]
        stand = np.clip(end - [0, LONGEST_ARM + TOOL_DEPTH + 0.008], *driving.floor())
        yield from driving.face_up(now)
        yield from driving.around_stick_to(now, stand)
        yield np.array([0, 0, 0, 0.1, 0])
        yield np.array([0, 0, 0, 0.1, 1])
        if not now.state["holding"][state.index("robot")]:
            yield np.array([0, 0, 0, -0.1, 0])
            raise SkillError("the gripper does not reach the stick")

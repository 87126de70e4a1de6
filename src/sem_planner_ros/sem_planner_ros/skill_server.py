"""What every node that commands a robot does: it serves each skill as an action, and records it."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial

from sem_msgs.action import ExecuteSkill, GoHome

from sem_core import Array, BaseSkill, Catalog, ObjectState
from sem_core.errors import PreconditionError
from sem_core.skill import check_start, read_arguments
from sem_planner_ros.admission import Admission
from sem_planner_ros.executions import Attempt, ExecutionKeeper
from sem_planner_ros.extension import OptionsT
from sem_planner_ros.graph_node import GraphNode
from sem_planner_ros.skill_actions import skill_action
from sem_ros_util.serving import Goal, GoalServer, GoalSlots


class SkillServer(GraphNode[OptionsT], ABC):
    """Serves `go_home`, and `skills/NAME` for every skill, also those that are installed later.

    Its `NodeSpec` must list `models` and `run_dir`. A subclass calls `serve` once it is set up.

    Attributes:
        slot: Lets one goal at a time have the robot.
        admission: Says who may move the robot, and for how long.
    """

    def serve(self) -> None:
        """Begin to take goals."""
        self.slot = GoalSlots(1, "the robot is busy with another goal")
        self.admission = Admission(self, self.options.simulated)
        self.executions, self._served = ExecutionKeeper(self), set[str]()
        self._home = GoalServer(self, GoHome, "go_home", self.go_home, self.slot)
        self._offer_skills()
        self.every(2.0, self._offer_skills)

    @abstractmethod
    def go_home(self, goal: Goal) -> None:
        """Take the robot over for a new `solve_task` goal, and bring it home if it has one."""

    @abstractmethod
    def execute(self, skill: BaseSkill, goal: Goal) -> None:
        """Observe the robot, and run the skill inside `attempting`."""

    @contextmanager
    def attempting(
        self, skill: BaseSkill, state: ObjectState, goal: Goal, checked: bool = True
    ) -> Iterator[tuple[Array, Attempt]]:
        """Refuse a goal that does not fit the state, and keep whatever the block then does.

        Yields the parameters, and the attempt to fill in. The precondition is left to the block
        unless `checked`.
        """
        request, seen = goal.request, list(map(str, state.ids))
        if list(map(str, request.objects or request.block_ids)) not in ([], seen):
            raise PreconditionError(f"the objects seen are now {', '.join(seen)}")
        params = read_arguments(skill, state, request.arguments or list(request.params))
        if checked:
            check_start(skill, state, params)
        with self.executions.keeping(skill, state, params, goal.result) as attempt:
            yield params, attempt

    def _offer_skills(self) -> None:
        for name in set(self.skill_names()) - self._served:
            work = partial(self._execute, name)
            GoalServer(self, ExecuteSkill, skill_action(name), work, self.slot)
            self._served.add(name)

    def skill_names(self) -> Iterable[str]:
        """Return the skills to serve."""
        return Catalog.of(self.world).skill_names()

    def _execute(self, name: str, goal: Goal) -> None:
        self.execute(Catalog.of(self.world).load_skills([name])[0], goal)

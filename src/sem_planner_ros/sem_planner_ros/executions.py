"""Keeps every execution: in the run folder, and on the topic `executions` for a bag."""

import threading
from array import array
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace

from sem_msgs import msg
from sem_msgs.action import ExecuteSkill

from sem_core import Array, BaseSkill, Catalog, ObjectState, SemError, SkillError
from sem_core.errors import GraspError
from sem_core.execution.record import Execution
from sem_core.learning import run_folder
from sem_core.skill import argument_texts
from sem_planner_ros.graph_node import GraphNode

__all__ = ["Attempt", "ExecutionKeeper"]

TOPIC = "executions"
_UNFINISHED = "its end has not been seen"
_TRY_AGAIN_S = 5.0


@dataclass
class Attempt:
    """What a skill's server fills in: the `cost`, and the `final` state if that was seen."""

    cost: float = 0.0
    final: ObjectState | None = None


class ExecutionKeeper:
    """For a node that serves skills. Its `NodeSpec` must list `models` and `run_dir`.

    Attributes:
        problem: Why executions wait in memory and are not in the run folder, or the empty string.
    """

    def __init__(self, node: GraphNode) -> None:
        self._node, self._folder = node, node.options.run_folder
        self._publisher = node.create_publisher(msg.Execution, TOPIC, 100)
        self.problem = ""
        # By id; None stands for a record that is to be withdrawn.
        self._unwritten: dict[str, Execution | None] = {}
        self._lock, self._first = threading.Lock(), True
        node.run_in_background(self._keep_trying)

    @contextmanager
    def keeping(
        self, skill: BaseSkill, state: ObjectState, params: Array, result: "ExecuteSkill.Result"
    ) -> Iterator[Attempt]:
        """Keep what the block does, unless it raises an error for which nothing ran.

        It also fills in the `result` of the skill's action.
        """
        node, attempt = self._node, Attempt()
        self._publish_what_a_crash_left()
        result.start, source = node.messages.scene(state), node.options.source
        begun = Execution(skill.name, params, state, None, 0.0, source, _UNFINISHED, True)
        # Written before the robot moves, so that it outlasts this process.
        self._write({begun.id: begun})
        failure: BaseException | None = None
        try:
            yield attempt
        except BaseException as error:
            failure, attempt.cost = error, attempt.cost or getattr(error, "cost", 0.0)
            raise
        finally:
            ended = None if getattr(failure, "nothing_ran", 0) else _ended(begun, attempt, failure)
            self._write({begun.id: ended})
            result.cost, result.final = float(attempt.cost), node.messages.scene(attempt.final)
            if ended:
                result.not_recorded = self.problem
                self._publish(ended)

    def _publish_what_a_crash_left(self) -> None:
        """This waits for the first skill, by when a recorder has had time to find the new node."""
        first, self._first = self._first, False
        with suppress(SemError):
            last = run_folder.last_execution(self._folder, self._node.world) if first else None
            if last and last.failure == _UNFINISHED:
                last = replace(last, failure=f"{self._node.get_name()} died while it ran")
                self._write({last.id: last})
                self._publish(last)

    def _write(self, records: dict[str, Execution | None]) -> None:
        with self._lock:
            self._unwritten |= records
            try:
                for name, execution in list(self._unwritten.items()):
                    if execution:
                        run_folder.record_execution(self._folder, self._node.world, execution)
                    else:
                        run_folder.withdraw_execution(self._folder, self._node.world, name)
                    del self._unwritten[name]
                self.problem = ""
            except SemError as error:
                self.problem = f"executions are not being recorded: {error}"

    def _keep_trying(self, over: threading.Event) -> None:
        while not over.wait(_TRY_AGAIN_S):
            self._write({})
        self._write({})

    def _publish(self, execution: Execution) -> None:
        node = self._node
        (skill,) = Catalog.of(node.world).load_skills([execution.skill])
        message = msg.Execution(
            stamp=node.get_clock().now().to_msg(),
            world=node.world.family,
            simulated=execution.source == "twin",
            skill=skill.name,
            params=array("d", execution.params),
            arguments=list(argument_texts(skill, execution.start, execution.params)),
            start=node.messages.scene(execution.start),
            final=node.messages.scene(execution.final),
            cost=float(execution.cost),
            failure=execution.failure,
            id=execution.id,
            interrupted=execution.interrupted,
        )
        self._publisher.publish(message)


def _ended(begun: Execution, attempt: Attempt, failure: BaseException | None) -> Execution:
    by_itself = failure is None or isinstance(failure, SkillError | GraspError)
    return replace(
        begun,
        final=attempt.final,
        cost=attempt.cost,
        failure="" if failure is None else str(failure) or repr(failure),
        interrupted=not (by_itself and attempt.final),
    )

"""Plan, execute, check, replan: the same loop for a simulator and for a robot."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import count

import numpy as np

from sem_core.arena import Arena
from sem_core.errors import (
    GoalNotReachedError,
    GraspError,
    HiddenSpaceError,
    InputError,
    MissingObjectError,
    NoPlanError,
    PreconditionError,
    SemError,
    SkillError,
    UnsafeMotionError,
)
from sem_core.execution.episode import Episode, Executed
from sem_core.execution.judging import differences, observation
from sem_core.execution.retrying import Retries, Verdict
from sem_core.execution.strategy import Strategy
from sem_core.extensions.catalog import Catalog
from sem_core.extensions.files import WorldFiles
from sem_core.extensions.representation import Representation
from sem_core.models.experience import BannedStep, Experience, move_codes, move_names, move_records
from sem_core.search.plan import Plan, Step
from sem_core.skill import BaseSkill
from sem_core.state import Array, ObjectState
from sem_core.support.plugins import reporting_world_errors
from sem_core.task import BaseTask, holds
from sem_core.world import World

MAX_REPLANS = 5
# Ordinary failures use up no replans, but a goal must end even if each one undoes a success.
_MOST_ORDINARY_FAILURES = 200
# After these the robot is ready for another skill, so another plan can be tried.
_RECOVERABLE = (GraspError, PreconditionError, SkillError, UnsafeMotionError)


@dataclass(eq=False)
class GoalRun:
    """One goal in one arena. What it observes is added to `experience`.

    `on_step` is told the current plan and the index of the step about to run, and once more when
    the plan has run out.
    """

    world: World
    task: BaseTask
    arena: Arena
    strategy: Strategy
    open_loop: bool = False
    experience: Experience = field(default_factory=Experience)
    max_replans: Callable[[], int] | None = None
    on_step: Callable[[Episode, Plan, int], None] = lambda *_: None
    _episode: Episode = field(default_factory=Episode, init=False)
    _failed_skills: list[str] = field(default_factory=list, init=False)
    _reasons: dict[str, str] = field(default_factory=dict, init=False)
    _retries: Retries = field(default_factory=Retries, init=False)
    _verdict: Verdict | None = field(default=None, init=False)
    _ordinary_failures: int = field(default=0, init=False)
    _spent_replans: int = field(default=0, init=False)
    _surprises: list[BannedStep] = field(default_factory=list, init=False)
    _lifted: list[BannedStep] = field(default_factory=list, init=False)

    def run(self, stored: Sequence[Step] | None = None) -> Episode:
        """Reach the goal, starting with the `stored` steps if any. Errors end up in the episode."""
        episode = self._episode
        try:
            with reporting_world_errors():
                try:
                    self._reach_in_sight(stored)
                except (NoPlanError, GoalNotReachedError, InputError, *_RECOVERABLE):
                    # Why the goal failed matters more than whether the robot got back.
                    with suppress(UnsafeMotionError):
                        self.arena.rest()
                    raise
        except SemError as error:
            episode.error = self._explained(error)
        episode.details = {"goal": self.task.describe()}
        if episode.final and episode.final.layout.relations:
            episode.details["relations"] = episode.final.relations
        episode.details |= WorldFiles.of(self.world).result_fields() | self.arena.details()
        return episode

    def _reach_in_sight(self, stored: Sequence[Step] | None) -> None:
        """Reach the goal, by way of the detours that bring into view what it depends on."""
        for tries in count(1):
            try:
                self._reach(self._with_all_objects(self._observe()), stored)
                return
            except HiddenSpaceError as error:
                assert self._episode.final
                if self.open_loop or tries > max(MAX_REPLANS, len(self._episode.final.ids)):
                    raise
                if not any(self._took(detour) for detour in error.detours):
                    raise
                stored = None

    def _with_all_objects(self, state: ObjectState) -> ObjectState:
        try:
            self.task.check(state)
        except InputError:
            self._episode.final = state = self.arena.search(self.task, state)
        return state

    def _took(self, detour: BaseTask) -> bool:
        """Run a plan for it. What that has shown may make the rest of the detour needless."""
        goal, self.task, state = self.task, detour, self._episode.final
        assert state
        try:
            self._follow(self._think(state))
        except NoPlanError:
            return False
        finally:
            self.task = goal
        return True

    def _reach(self, state: ObjectState, stored: Sequence[Step] | None) -> None:
        episode = self._episode
        plan = self._think(state) if stored is None else self._recheck(state, stored)
        if plan is None:
            raise PreconditionError("the stored plan does not reach the goal from this state")
        episode.predicted_cost = episode.predicted_cost or plan.predicted_cost
        while problem := self._follow(plan) or self._confirm():
            if self._last_try():
                tried = "" if self.open_loop else f" after {episode.replans} replans"
                raise GoalNotReachedError(f"the goal was not reached{tried}: {problem}")
            episode.replans += 1
            self._spent_replans += self._verdict is not Verdict.ORDINARY
            assert episode.final
            plan = self._think_again(episode.final)

    def _think_again(self, state: ObjectState) -> Plan:
        """Plan. If there is no way round the steps that have failed once, allow them again."""
        try:
            return self._think(state)
        except NoPlanError:
            if not self._surprises:
                raise
        banned = self.experience.banned_steps
        banned[:] = [one for one in banned if one not in self._surprises]
        self._lifted, self._surprises = [*self._lifted, *self._surprises], []
        return self._think(state)

    def _follow(self, plan: Plan) -> str:
        """Run the plan while it holds; returns the failure that ended it, if one did."""
        state, ahead, task = plan.start, list(plan.steps), self.task
        while ahead:
            if self.arena.wait_while_paused():
                before, state = state, self._observe()
                ahead = self._still_good(before, state, ahead)
                continue
            self.on_step(self._episode, plan, len(plan.steps) - len(ahead))
            before, step, self._verdict = state, ahead.pop(0), None
            try:
                self._attempt(step, before)
            except _RECOVERABLE as error:
                self._note_failure(before, step, state := self._observe(), error)
                self._check_limits(before, step, state)
                if self._last_try():
                    raise
                if ahead := self._once_more(before, state, [step, *ahead]):
                    continue
                return str(error)
            state = self._observe()
            self._check_limits(before, step, state)
            rest = ahead if self.open_loop else self._still_good(before, state, ahead)
            self._note_outcome(before, step, state, mattered=not (rest or holds(task, state)))
            ahead = rest or self._once_more(before, state, [step, *ahead])
        self.on_step(self._episode, plan, len(plan.steps))
        self._episode.final = state
        return ""

    def _confirm(self) -> str:
        """Look again if the goal seems met; returns what keeps it from holding, if anything."""
        task, state = self.task, self._episode.final
        assert state
        if holds(task, state):
            self.arena.rest()
            self._episode.final = state = self.arena.confirm(task, state)
        task.check(state)
        return "" if holds(task, state) else task.describe_unmet(state)

    def _check_limits(self, before: ObjectState, step: Step, after: ObjectState) -> None:
        """What a goal forbids cannot be made good by another plan."""
        if broken := self.task.broken_limit(before, after):
            self._episode.steps[-1] = replace(self._episode.steps[-1], as_predicted=False)
            raise GoalNotReachedError(f"{step.call} broke a limit of the goal: {broken}")

    def _attempt(self, step: Step, state: ObjectState) -> None:
        self.arena.expected = step.predicted
        try:
            cost = self.arena.execute(step.skill, step.params, state)
        except SemError as error:
            # Bad input is refused before the skill begins.
            if not isinstance(error, InputError):
                self._episode.steps.append(Executed(step, error.cost, False, str(error)))
            raise
        self._episode.steps.append(Executed(step, cost))

    def _still_good(self, before: ObjectState, state: ObjectState, steps: list[Step]) -> list[Step]:
        # Steps name objects by index, so they mean nothing once one has come or gone.
        if not steps or state.ids != before.ids or holds(self.task, state):
            return []
        return list(plan.steps) if (plan := self._recheck(state, steps)) else []

    def _once_more(self, before: ObjectState, state: ObjectState, steps: list[Step]) -> list[Step]:
        """The failed step and those after it, if it is to be repeated with no new search."""
        if self._verdict is not Verdict.ORDINARY or self._last_try():
            return []
        # If the failure has changed something, another plan may have become the better one.
        if state.ids != before.ids or state.changed(before).any():
            return []
        return self._still_good(before, state, steps)

    def _note_outcome(
        self, before: ObjectState, step: Step, after: ObjectState, mattered: bool
    ) -> None:
        if after.ids != before.ids:
            return
        failed, disturbed = (
            np.array(differences(self.world, before, step.predicted, after)) & mattered
        )
        if failed.any() or disturbed.any():
            self._episode.steps[-1] = Executed(step, self._episode.steps[-1].cost, False)
            self._judge(before, step)
        else:
            self._retries.succeeded(self._skill(step), step)
        self._record(before, step, after, failed)

    def _note_failure(
        self, before: ObjectState, step: Step, after: ObjectState, error: SemError
    ) -> None:
        if isinstance(error, GraspError | SkillError):
            self._judge(before, step)
            self._reasons[step.call] = str(error)
        else:
            self.experience.banned_steps.append(BannedStep(step.skill, before, step.params))
        # A missed grasp speaks against the observation, and not against the model.
        if isinstance(error, SkillError) and after.ids == before.ids:
            self._record(
                before, step, before, differences(self.world, before, step.predicted, before)[0]
            )

    def _judge(self, before: ObjectState, step: Step) -> None:
        self._failed_skills.append(step.skill)
        self._verdict = self._retries.failed(self._skill(step), step, self.experience.observations)
        self._ordinary_failures += self._verdict is Verdict.ORDINARY
        if self._verdict in (Verdict.OTHERWISE, Verdict.GIVE_UP):
            self.experience.banned_steps.append(ban := BannedStep(step.skill, before, step.params))
            first = self._verdict is Verdict.OTHERWISE and self._failed_skills.count(step.skill) < 3
            self._surprises = [*self._surprises, ban] if first else []
            if not first:
                # The skill has had its second chance, so its earlier failures count again.
                self.experience.banned_steps += [b for b in self._lifted if b.skill == step.skill]
                self._lifted = [b for b in self._lifted if b.skill != step.skill]

    def _skill(self, step: Step) -> BaseSkill:
        return Catalog.of(self.world).load_skills([step.skill])[0]

    def _record(self, before: ObjectState, step: Step, after: ObjectState, failed: Array) -> None:
        world, observations = self.world, self.experience.observations
        records, names = move_records(world, observations), move_names(world)
        offset = np.zeros((len(before.ids), len(world.layout.features)))
        for k, move in enumerate(move_codes(world, before, step.predicted)):
            if move >= 0 and (record := records.get((step.skill, names[move]))):
                offset[k] = record.offset
        observations.append(observation(world, before, step, after, failed, offset))

    def _observe(self) -> ObjectState:
        state: ObjectState = self.arena.observe()
        self._episode.final = state
        if (world := Representation.of(self.world).as_found(state)) is not self.world:
            self.world, self.task = world, self.task.in_world(world)
        return state

    def _recheck(self, state: ObjectState, steps: Sequence[Step]) -> Plan | None:
        return self.strategy.recheck(state, self.task, steps, self.experience)

    def _think(self, state: ObjectState) -> Plan:
        episode = self._episode
        found: Plan | NoPlanError
        try:
            found = self.strategy.plan(state, self.task, episode.replans, self.experience)
        except NoPlanError as error:
            found = error
        episode.plan_time_s += found.plan_time_s
        episode.expansions += found.expansions
        if isinstance(found, NoPlanError):
            raise found
        return found

    def _last_try(self) -> bool:
        # Unless told otherwise, each object may be the cause of one.
        objects = len(self._episode.final.ids) if self._episode.final else 0
        most = self.max_replans() if self.max_replans else max(MAX_REPLANS, objects)
        if most and self._verdict is Verdict.ORDINARY:
            return self.open_loop or self._ordinary_failures > _MOST_ORDINARY_FAILURES
        return self.open_loop or self._spent_replans >= most

    def _explained(self, error: SemError) -> SemError:
        # Once the robot has moved, a state the planner refuses is a failure and not bad input.
        if self._episode.steps and type(error) in (InputError, MissingObjectError):
            error = GoalNotReachedError(str(error))
        if self._failed_skills and isinstance(error, GoalNotReachedError | NoPlanError):
            skills = " and ".join(dict.fromkeys(self._failed_skills))
            given_up = "".join(
                f"; {call} was given up after {failures} failures in a row"
                + (f" ({self._reasons[call]})" if call in self._reasons else "")
                for call, failures in self._retries.given_up.items()
            )
            return type(error)(f"{error}; {skills} did not do what was predicted{given_up}")
        return error

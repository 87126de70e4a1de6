"""A world that a PDDL domain describes. See docs/own-robot.md."""

from collections.abc import Mapping, Sequence
from copy import copy
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from sem_core.errors import InputError, NoSimulationError
from sem_core.extensions.catalog import Catalog
from sem_core.extensions.files import Configuration, WorldFiles
from sem_core.files.documents import Document
from sem_core.layout import Feature, ObjectType, Relation
from sem_core.outcome import Outcome
from sem_core.pddl.reading import ROOT, Action, read_domain, read_problem
from sem_core.pddl.semantics import Situation, Values
from sem_core.skill import BaseSkill, ObjectParameter, argument_texts
from sem_core.state import Array, ObjectState
from sem_core.task import BaseTask
from sem_core.world import World

GLOBALS = "globals"
"""The one object whose features are the functions of no object."""
_ENDS = "first", "second"
_LIMIT, TOLERANCE = 1e6, 0.01
_TRIES, _SHARE_THAT_WORK = 300, 0.7


class _Action(BaseSkill):
    def __init__(self, world: "PddlWorld", action: Action) -> None:
        self.name, self.world, self.action = action.name, world, action

    def parameter_space(self) -> list[ObjectParameter]:
        subtypes = self.world.pddl.subtypes
        return [ObjectParameter(name, type=subtypes(kind)) for name, kind in self.action.parameters]

    def sample(self, states: ObjectState, rng: np.random.Generator) -> Array:
        """Random objects seldom meet a precondition, so most draws are repeated until they do."""
        params = super().sample(states, rng)
        conditions, names = self.action.phases[0][0], [f"?{n}" for n, _ in self.action.parameters]
        for row in np.flatnonzero(rng.random(len(params)) < _SHARE_THAT_WORK)[:4]:
            now = self.world.situation(state := states.rows(int(row)))
            for other in super().sample(state.repeated(_TRIES), rng).astype(int):
                if not now.unmet(conditions, dict(zip(names, map(state.name, other), strict=True))):
                    params[row] = other
                    break
        return params


class _Options(Configuration["PddlWorld"]):
    def apply(self, choices: Mapping[str, object], prefix: str = "") -> World:
        others = {name: value for name, value in choices.items() if name != "problem"}
        problem = choices.get("problem")
        world = self.world.with_problem(Path(str(problem))) if problem else self.world
        return Configuration(world).apply(others, prefix)


class _Names(Catalog["PddlWorld"]):
    def default_task_name(self) -> str:
        if not self.world.tasks():
            raise InputError("name a problem file with --problem, or a task file with --task")
        return super().default_task_name()


class PddlWorld(World):
    """The types, predicates, functions and actions of a domain file.

    If its actions have effects, they are the world's simulator. The planner never reads them: it
    learns from that simulator and from logs. Subclass this to add a `robot`.

    Attributes:
        domain: The domain file.
    """

    domain: Path | str
    planner_extensions = (_Options, _Names)

    def __init__(self, domain: Path | str | None = None) -> None:
        self.domain = Path(domain or self.domain)
        self.pddl = pddl = read_domain(self.domain)
        self.family, self._task = self.family or pddl.name, list[BaseTask]()
        self.relations = [
            Relation(n, list(map(pddl.subtypes, t))) for n, t in pddl.predicates.items()
        ]
        features: dict[str, list[Feature]] = {name: [] for name in (*pddl.parents, ROOT)}
        for name, types in pddl.functions.items():
            own = Feature(name, -_LIMIT, _LIMIT, tolerance=TOLERANCE)
            if name in ("name", "type", *_ENDS) or (len(types) == 2 and name in features):
                raise InputError(f"{self.domain}: give the function {name} another name")
            if len(types) == 2:
                ends = zip(_ENDS, map(pddl.subtypes, types), strict=True)
                features[name] = [own, *(Feature(e, constant=True, refers_to=t) for e, t in ends)]
            for kind in {0: [GLOBALS], 1: pddl.subtypes(types[0]) if types else []}.get(
                len(types), []
            ):
                features.setdefault(kind, []).append(own)
        self.types = [ObjectType(name, own, name == GLOBALS) for name, own in features.items()]

    @property
    def can_simulate(self) -> bool:
        """Whether any action has an effect."""
        return any(effects for action in self.pddl.actions for _, effects in action.phases)

    def skills(self) -> list[BaseSkill]:
        """Return one for each action."""
        return [_Action(self, action) for action in self.pddl.actions]

    def tasks(self) -> Sequence[BaseTask]:
        """Return the goal of the problem, if there is one."""
        return self._task

    def start(self, task: BaseTask, seed: int) -> ObjectState:
        """Return the start of the problem."""
        if self.start_state is None:
            raise InputError(f"{self.domain} has no objects; name a problem file with --problem")
        return self.start_state

    def with_problem(self, path: Path) -> "PddlWorld":
        """Return the world with the start and the goal of a problem file."""
        problem, world = read_problem(path, self.pddl), copy(self)
        start = Situation(self.pddl, problem.objects, problem.values)
        try:
            world.start_state = self.state_of(start)
            goal = Document.of({"goal": start.goal(problem.goal, {}, _ranged)}, str(path))
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        world._task = [WorldFiles.of(self).parse_task(goal, path.stem)]  # noqa: SLF001
        return world

    def training_state(self, rng: np.random.Generator) -> ObjectState:
        """Return a few objects of each type, with every predicate and function drawn by itself.

        Such states need not make sense. In them nothing holds by habit, so whatever is true each
        time that an action works is a real condition.
        """
        pddl, density = self.pddl, rng.uniform(0.3, 0.95)
        kinds = [(k, 1 if k in pddl.parents.values() else 3) for k in (*pddl.parents, ROOT)]
        objects = pddl.constants | {f"{k}_{i}": k for k, count in kinds for i in range(count)}
        values: Values = {}
        for name, types in (pddl.predicates | pddl.functions).items():
            own = ([o for o, t in objects.items() if t in pddl.subtypes(kind)] for kind in types)
            for key in product([name], *own):
                number = rng.integers(10 ** rng.integers(1, 4))
                if rng.random() < density or (name in pddl.functions and len(types) < 2):
                    values[key] = float(number) if name in pddl.functions else 1.0
        return self.state_of(Situation(pddl, objects, values))

    def simulate(self, skill: BaseSkill, state: ObjectState, params: Array) -> Outcome:
        """Apply the action as the domain has it."""
        if not self.can_simulate:
            raise NoSimulationError(self.name, "effects in its domain")
        action = next(action for action in self.pddl.actions if action.name == skill.name)
        after, cost, failure = self.situation(state).after(
            action, argument_texts(skill, state, params)
        )
        final = state if failure else self.state_of(after).restricted_to(state.ids)
        return Outcome(final or state, cost, failure)

    def situation(self, state: ObjectState) -> Situation:
        """Return a state in the domain's terms."""
        objects, values = {}, dict.fromkeys(state.relations, 1.0)
        for entry in state.objects():
            name, kind = entry.pop("name"), entry.pop("type")
            about: Any = [entry.pop(end) for end in _ENDS if end in entry]
            if not about and kind != GLOBALS:
                objects[name], about = kind, [name]
            values |= {(function, *about): value for function, value in entry.items()}
        return Situation(self.pddl, objects, values)

    def state_of(self, now: Situation) -> ObjectState:
        """Undo `situation`. A function of one object, or of none, is zero if it has no value."""
        features = {kind.name: [f.name for f in kind.features] for kind in self.types}
        named = {**now.objects, **({GLOBALS: GLOBALS} if GLOBALS in features else {})}
        objects: list[dict[str, object]] = []
        for name, kind in named.items():
            about = [] if kind == GLOBALS else [name]
            own = {f: now.values.get((f, *about), 0.0) for f in features[kind]}
            objects.append({"name": name, "type": kind, **own})
        for key, value in now.values.items():
            if len(key) == 3 and key[0] in self.pddl.functions:
                ends = dict(zip(_ENDS, key[1:], strict=True))
                objects.append({"name": " ".join(key), "type": key[0], key[0]: value, **ends})
        true = (
            key for key, value in now.values.items() if value and key[0] in self.pddl.predicates
        )
        return self.state(objects, true)


def _ranged(key: Sequence[str], low: float | None, high: float | None, strict: bool) -> object:
    slack = -TOLERANCE if strict else TOLERANCE
    ends = [-_LIMIT if low is None else low - slack, _LIMIT if high is None else high + slack]
    return {"object": " ".join(key[len(key) == 2 :]) if key[1:] else GLOBALS, key[0]: ends}

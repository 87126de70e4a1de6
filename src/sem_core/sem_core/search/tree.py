"""The states a search has generated, in arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from sem_core.search.plan import Step
from sem_core.skill import BaseSkill, argument_texts
from sem_core.state import Array, ObjectState


@dataclass(eq=False)
class Nodes:
    """N nodes, each with the edge that leads to it. `g` is the path's cost plus its risk.

    `marks` has a whole number for each object, such as its fact, from `Heuristic.marks`.
    `confidence` is what a plan reports, and `sure` the network's own part of it. `unsure` is, for
    each object, minus the log probability of its exact place, if no step has paid for that yet.
    """

    values: Array
    marks: Array
    parent: Array
    skill: Array
    params: Array
    cost: Array
    confidence: Array
    g: Array
    depth: Array
    sure: Array
    miss_chance: Array
    unsure: Array
    atoms: Array
    posture: Array

    def __len__(self) -> int:
        return len(self.g)

    def __getitem__(self, rows: Array | slice) -> "Nodes":
        return Nodes(*(getattr(self, name)[rows] for name in _COLUMNS))

    def joined(self, other: "Nodes") -> "Nodes":
        """These nodes and then the others."""
        return Nodes(*(np.concatenate([getattr(n, c) for n in (self, other)]) for c in _COLUMNS))


_COLUMNS = [column.name for column in fields(Nodes)]


class Tree:
    """A growing table of nodes; node 0 is the start."""

    def __init__(self, start: ObjectState, marks: Array, skills: Sequence[BaseSkill]) -> None:
        self.start, self.skills = start, skills
        self.width = max((len(skill.parameters) for skill in skills), default=0)
        self.size = 1
        self.expanded: set[int] = set()
        self.nodes = Nodes(
            start.values[None].astype(np.float32),
            marks[None].astype(np.int16),
            parent=np.array([-1]),
            skill=np.array([-1]),
            params=np.zeros((1, self.width)),
            cost=np.zeros(1),
            confidence=np.ones(1),
            g=np.zeros(1),
            depth=np.zeros(1, int),
            sure=np.ones(1, np.float32),
            miss_chance=np.zeros(1, np.float32),
            unsure=np.zeros((1, len(start.ids)), np.float32),
            atoms=start.row_atoms(),
            posture=start.row_postures().copy(),
        )

    def states(self, nodes: Array) -> ObjectState:
        """Return a batch with the states of these nodes."""
        states = self.start.with_values(self.nodes.values[nodes])
        if self.start.posture.size:
            states = states.with_posture(self.nodes.posture[nodes])
        return states.with_atoms(self.nodes.atoms[nodes]) if states.layout.relations else states

    def moved(self, new: Nodes) -> Array:
        """Return (N,) booleans, true for the nodes that differ at all from their parents."""
        moved = (new.values != self.nodes.values[new.parent]).any(axis=(1, 2))
        if self.start.layout.relations:
            moved |= new.atoms != self.nodes.atoms[new.parent]
        return np.asarray(moved)

    def add(self, new: Nodes) -> Array:
        """Append nodes and return their numbers."""
        first, self.size = self.size, self.size + len(new)
        for name in _COLUMNS:
            column = getattr(self.nodes, name)
            if self.size > len(column):
                column = np.resize(column, (max(256, 2 * self.size), *column.shape[1:]))
                setattr(self.nodes, name, column)
            column[first : self.size] = getattr(new, name)
        return np.arange(first, self.size)

    def path(self, node: int) -> list[int]:
        """The nodes from the start, which is left out, to `node`."""
        path = []
        while node > 0:
            path.append(node)
            node = int(self.nodes.parent[node])
        return path[::-1]

    @property
    def peak_bytes(self) -> int:
        """The memory that the table takes while it grows, with its old copy beside the new."""
        return 3 * self.size * sum(getattr(self.nodes, name)[:1].nbytes for name in _COLUMNS)

    def steps(self, node: int) -> tuple[Step, ...]:
        """The edges from the start to `node`."""
        return tuple(map(self.step, self.path(node)))

    def step(self, node: int) -> Step:
        """The edge that leads to `node`."""
        nodes = self.nodes
        skill = self.skills[nodes.skill[node]]
        params = nodes.params[node, : len(skill.parameters)].copy()
        state = self.start.with_values(nodes.values[node].astype(float))
        return Step(
            skill.name,
            params,
            state.with_atoms(nodes.atoms[node]).with_posture(nodes.posture[node].copy()),
            float(nodes.cost[node]),
            float(nodes.confidence[node]),
            argument_texts(skill, self.start, params) if node else (),
            float(nodes.miss_chance[node]),
        )

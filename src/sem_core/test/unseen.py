"""Small worlds as a user would write them: uniform samplers, no preconditions, no config."""

import numpy as np

from sem_core import (
    BaseSkill,
    BaseTask,
    Feature,
    ObjectParameter,
    ObjectType,
    Outcome,
    Parameter,
    World,
)


class Plain(BaseSkill):
    def __init__(self, name, *parameters):
        self.name, self.space = name, parameters

    def parameter_space(self):
        return self.space


class ByObject(BaseTask):
    name = "goal"

    def satisfied(self, states):
        return ~self.unmet(states).any(axis=1)


class Towers(ByObject):
    """Each block rests on the one that its `base` names, or on the table."""

    def unmet(self, states):
        x, z, base = states["x"], states["z"], states["base"].astype(int)
        below = [np.take_along_axis(v, base.clip(0), axis=1) for v in (x, z)]
        on_it = (np.abs(x - below[0]) < 0.5) & (np.abs(z - below[1] - 1) < 0.5)
        return ~np.where(base < 0, z < 0.5, on_it)


class Blocks(World):
    """Blocksworld on a line. A move that is blocked does nothing."""

    name = family = "blocks"
    types = [
        ObjectType(
            "block",
            [Feature("x", 0, 20), Feature("z", 0, 10), Feature("base", -1, 10, hidden=True)],
        )
    ]

    def __init__(self, counts=(3, 4, 5)):
        self.counts = counts

    def skills(self):
        a, b = ObjectParameter("a"), ObjectParameter("b")
        return [Plain("stack", a, b), Plain("put", a, Parameter("x", 0, 20, feature="x"))]

    def tasks(self):
        return [Towers()]

    def start(self, task, seed):
        rng = np.random.default_rng(seed)
        count, blocks = rng.choice(self.counts), {}
        places = rng.permutation(10) * 2 + rng.uniform(0.6, 1.4, 10)
        for x, tower in zip(places, self.towers(count, rng), strict=False):
            blocks |= {k: {"x": x, "z": z} for z, k in enumerate(tower)}
        for tower in self.towers(count, rng):
            for base, k in zip([-1, *tower], tower, strict=False):
                blocks[k]["base"] = base
        return self.state([{"name": f"b{k}", "type": "block", **blocks[k]} for k in range(count)])

    def towers(self, count, rng):
        return np.split(rng.permutation(count), 1 + np.flatnonzero(rng.random(count - 1) < 0.4))

    def simulate(self, skill, state, params):
        values, a = state.values.copy(), int(params[0])
        x, z = values[:, 0], values[:, 1]
        covered = ((np.abs(x - x[:, None]) < 0.5) & (z > z[:, None] + 0.5)).any(axis=1)
        if skill.name == "stack":
            if (b := int(params[1])) != a and not (covered[a] or covered[b]):
                values[a, :2] = x[b], z[b] + 1
        elif not covered[a] and (np.abs(np.delete(x, a) - params[1]) >= 1).all():
            values[a, :2] = params[1], 0
        return Outcome(state.with_values(values), 1.0)


class Deliver(ByObject):
    def unmet(self, states):
        return states["at"] != 1


class Parcels(World):
    """A toss costs 1 and works 70% of the time, and a carry costs 3.

    A `miss` leaves the parcel on the `shelf`, on the `floor`, from where it must be lifted back
    for `lift_cost`, or `broken`.
    """

    name = family = "parcels"
    places = ("shelf", "van", "floor", "broken")
    types = [
        ObjectType("parcel", [Feature("at", choices=places), Feature("kg", 0, 5, constant=True)])
    ]

    def __init__(self, miss="shelf", names=("toss", "carry"), lift_cost=1.0):
        self.miss, self.names, self.lift_cost = miss, names, lift_cost

    def skills(self):
        return [Plain(name, ObjectParameter("parcel")) for name in self.names]

    def tasks(self):
        return [Deliver()]

    def start(self, task, seed):
        weights = enumerate(np.random.default_rng(seed).uniform(0, 5, 6))
        return self.state(
            [{"name": f"p{k}", "type": "parcel", "at": 0, "kg": w} for k, w in weights]
        )

    def simulate(self, skill, state, params, rng):
        values, k = state.values.copy(), int(params[0])
        if skill.name == "lift":
            values[k, 0] *= values[k, 0] != 2
        elif values[k, 0] == 0:
            arrives = skill.name == "carry" or rng.random() < 0.7
            values[k, 0] = self.places.index("van" if arrives else self.miss)
        cost = {"toss": 1.0, "carry": 3.0, "lift": self.lift_cost}[skill.name]
        return Outcome(state.with_values(values), cost)


class Spots(ByObject):
    places = np.array([[0.2, 0.2], [0.8, 0.3], [0.5, 0.8]])

    def distances(self, states):
        return np.linalg.norm(states.values[..., :3, :] - self.places, axis=-1)

    def unmet(self, states):
        return np.pad(self.distances(states) > 0.03, ((0, 0), (0, 5)))


class Discs(World):
    """Three of eight discs must go within 3 cm of given places, by at most 40 cm a move."""

    name = family = "discs"
    types = [ObjectType("disc", [Feature("x", 0, 1), Feature("y", 0, 1)])]

    def skills(self):
        shifts = [Parameter(f"d{axis}", -0.4, 0.4, feature=axis, relative=True) for axis in "xy"]
        return [Plain("slide", ObjectParameter("disc"), *shifts)]

    def tasks(self):
        return [Spots()]

    def start(self, task, seed):
        places = enumerate(np.random.default_rng(seed).random((8, 2)))
        return self.state(
            [{"name": f"d{k}", "type": "disc", "x": x, "y": y} for k, (x, y) in places]
        )

    def simulate(self, skill, state, params):
        values = state.values.copy()
        values[int(params[0])] = (values[int(params[0])] + params[1:]).clip(0, 1)
        return Outcome(state.with_values(values), 1.0)

    def moves_needed(self, state):
        """A lower bound, which takes the regions for squares."""
        gaps = np.abs(state.values[:3] - Spots.places).max(axis=1) - 0.03
        return int(np.ceil(gaps.clip(0) / 0.4).sum())

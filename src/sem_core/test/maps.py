"""A world with relations and references: a robot that carries crates over a random map."""

import numpy as np

from sem_core import BaseSkill, Feature, ObjectParameter, ObjectType, Outcome, Relation, World

XY = [Feature(axis, 0, 20, constant=True) for axis in "xy"]


class On(BaseSkill):
    branching = 40

    def __init__(self, name, kind):
        self.name, self.kind = name, kind

    def parameter_space(self):
        return [ObjectParameter(self.kind, type=self.kind)]


class Maps(World):
    name = family = "maps"
    types = [
        ObjectType("robot", [Feature("at", refers_to="place")], unique=True),
        ObjectType("place", XY),
        ObjectType("crate", [Feature("at", refers_to=["place", "robot"])]),
    ]
    relations = [
        Relation("corridor", ["place", "place"]),
        Relation("marked", ["crate", "place"]),
        Relation("laden"),
    ]

    def __init__(self, places=(4, 6, 8), word="p"):
        self.places, self.word = places, word

    def skills(self):
        return [
            On("move", "place"),
            On("load", "crate"),
            On("unload", "crate"),
            On("mark", "crate"),
        ]

    def start(self, task, seed):
        rng = np.random.default_rng(seed)
        names = [f"{self.word}{i}" for i in rng.permutation(rng.choice(self.places))]
        pairs = [(name, rng.choice(names[:i])) for i, name in enumerate(names) if i]
        here, laden = rng.choice(names), rng.random() < 0.5
        objects = [{"name": "robot", "type": "robot", "at": here}]
        objects += [
            {"name": name, "type": "place", "x": x, "y": y}
            for name, (x, y) in zip(names, rng.uniform(0, 20, (len(names), 2)), strict=True)
        ]
        homes = ["robot" if laden else here, *rng.choice(names, len(names) // 2 - 1)]
        objects += [{"name": f"c{i}", "type": "crate", "at": at} for i, at in enumerate(homes)]
        corridors = [("corridor", *ends) for pair in pairs for ends in (pair, pair[::-1])]
        return self.state(objects, corridors + [("laden",)] * laden)

    def simulate(self, skill, state, params):
        robot, *others = objects = state.objects()
        chosen, true = objects[int(params[0])], set(state.relations)
        if skill.name == "move" and ("corridor", robot["at"], chosen["name"]) in true:
            robot["at"] = chosen["name"]
        elif skill.name == "load" and chosen["at"] == robot["at"] and not state.related("laden"):
            chosen["at"], true = "robot", true | {("laden",)}
        elif skill.name == "unload" and chosen["at"] == "robot":
            chosen["at"], true = robot["at"], true - {("laden",)}
        elif skill.name == "mark" and chosen["at"] == robot["at"]:
            true.add(("marked", chosen["name"], robot["at"]))
        else:
            return Outcome(state, 0.5, "it cannot")
        return Outcome(self.state([robot, *others], true), 1.0)

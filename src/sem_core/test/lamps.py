"""A world with no simulator: lamps, and a robot that must be in a lamp's room to switch it."""

from sem_core import BaseSkill, Feature, ObjectParameter, ObjectType, Parameter, World

ROOM = Feature("room", choices=["hall", "Küche", "study"])


class Go(BaseSkill):
    name = "go"

    def parameter_space(self):
        return [Parameter("to", choices=ROOM.choices, feature="room")]


class Switch(BaseSkill):
    name = "switch"

    def parameter_space(self):
        return [ObjectParameter("lamp")]


class Lamps(World):
    types = [
        ObjectType(
            "robot", [ROOM, Feature("x", 0, 1), Feature("yaw", -3.14, 3.14, "angle")], unique=True
        ),
        ObjectType(
            "lamp", [ROOM, Feature("lit", 0, 1, "discrete"), Feature("watts", 0, 99, constant=True)]
        ),
    ]

    def skills(self):
        return [Go(), Switch()]

    def objects(self, room="hall", lit=(0, 0), x=0.5, yaw=0.0):
        lamps = [
            {"name": f"lamp{i}", "type": "lamp", "room": ROOM.choices[i], "lit": on, "watts": 40}
            for i, on in enumerate(lit, start=1)
        ]
        return [{"name": "bot", "type": "robot", "room": room, "x": x, "yaw": yaw}, *lamps]

    def at(self, *args, **features):
        return self.state(self.objects(*args, **features))

"""What really happens in a warehouse. This stands in for the robot; the planner never reads it."""

import heapq
import math
import random
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import count
from typing import Any, NamedTuple

ROBOT, CAPACITY = "robot", 2
Call = tuple[str, ...]


class Moment(NamedTuple):
    """All that changes. `totes` has each one's name and place."""

    at: str
    battery: float
    door_open: bool
    totes: tuple[tuple[str, str], ...]


@dataclass(frozen=True)
class Site:
    """A map. The robot drives at 1 m/s, and a metre takes 1% of its battery."""

    places: Mapping[str, tuple[float, float]]
    corridors: frozenset[tuple[str, str]]
    door: tuple[str, str]
    chargers: tuple[str, ...]

    @classmethod
    def drawn(cls, seed: int, size: int) -> "Site":
        """A rough grid with some of its corridors, and a door to one of the dead ends."""
        rng, width = random.Random(seed), math.ceil(math.sqrt(size))
        names = [f"{rng.choice('abcdefgh')}{i}" for i in rng.sample(range(10, 99), size)]
        places = {
            name: (
                round(i % width * 5 + rng.uniform(0, 2), 2),
                round(i // width * 5 + rng.uniform(0, 2), 2),
            )
            for i, name in enumerate(names)
        }
        pairs = []
        for i in range(1, size):
            near = [names[i - 1]] * bool(i % width) + [names[max(0, i - width)]] * (i >= width)
            both = i < size - 1 and rng.random() < 0.4
            pairs += [(names[i], other) for other in (near if both else [rng.choice(near)])]
        corridors = frozenset([*pairs, *((b, a) for a, b in pairs)])
        return cls(places, corridors, pairs[-1], tuple(rng.sample(names[:-1], 1 + size // 15)))

    def moment(self, rng: random.Random, totes: int) -> Moment:
        """The robot and the totes anywhere but that the robot is not shut in."""
        names = list(self.places)
        where = tuple((f"tote{i}", rng.choice(names)) for i in range(totes))
        return Moment(rng.choice(names[:-1]), rng.randint(40, 100), rng.random() < 0.5, where)

    def without(self, a: str, b: str) -> "Site":
        """The map with one corridor blocked."""
        return replace(self, corridors=self.corridors - {(a, b), (b, a)})

    def step(self, now: Moment, skill: str, name: str = "") -> tuple[Moment, float, str]:
        """Return what a skill leads to, its seconds, and why it failed if it did."""
        totes = dict(now.totes)
        if skill == "move":
            if (now.at, name) not in self.corridors:
                return now, 1.0, "no way through"
            if {now.at, name} == set(self.door) and not now.door_open:
                return now, 1.0, "the door is shut"
            if (metres := math.dist(self.places[now.at], self.places[name])) > now.battery:
                return now._replace(battery=0.0), 1.0, "the battery is flat"
            return now._replace(at=name, battery=now.battery - metres), 1.0 + metres, ""
        if skill == "charge":
            works = now.at in self.chargers
            return (now._replace(battery=100.0), 20.0, "") if works else (now, 1.0, "no charger")
        if skill == "open_door":
            works = now.at in self.door
            return (now._replace(door_open=True), 4.0, "") if works else (now, 1.0, "no door here")
        if totes[name] != (now.at if skill == "load" else ROBOT):
            return now, 1.0, "the tote is not here"
        if skill == "load" and list(totes.values()).count(ROBOT) >= CAPACITY:
            return now, 1.0, "there is no room"
        totes[name] = ROBOT if skill == "load" else now.at
        return now._replace(totes=tuple(totes.items())), 3.0, ""

    def optimum(self, start: Moment, wanted: Mapping[str, str]) -> tuple[float, list[Call]] | None:
        """The cheapest way to deliver some totes, each of which is put down only at its goal."""
        order, best = count(), dict[object, float]()
        own = start._replace(totes=tuple(tote for tote in start.totes if tote[0] in wanted))
        heap: list[tuple[float, int, Moment, list[Call]]] = [(0.0, next(order), own, [])]
        while heap:
            cost, _, now, calls = heapq.heappop(heap)
            if dict(now.totes) == wanted:
                return cost, calls
            if best.get(key := (now.at, now.door_open, now.totes), -1) < now.battery:
                best[key] = now.battery
                for call in self._calls(now, wanted):
                    after, seconds, failure = self.step(now, *call)
                    if not failure:
                        heapq.heappush(heap, (cost + seconds, next(order), after, [*calls, call]))
        return None

    def scene(self, now: Moment) -> dict[str, Any]:
        """The content of a scene file."""
        objects: list[dict[str, Any]] = [
            {"name": ROBOT, "type": "robot", "at": now.at, "battery": round(now.battery, 3)},
            {"name": "door", "type": "door", "open": int(now.door_open)},
        ]
        for name, (x, y) in self.places.items():
            own = {"x": x, "y": y, "charger": int(name in self.chargers)}
            objects.append({"name": name, "type": "waypoint", **own})
        objects += [{"name": name, "type": "tote", "at": at} for name, at in now.totes]
        relations = [["corridor", *pair] for pair in sorted(self.corridors)]
        relations += [["between", "door", *pair] for pair in (self.door, self.door[::-1])]
        return {"objects": objects, "relations": relations}

    def _calls(self, now: Moment, wanted: Mapping[str, str]) -> Iterator[Call]:
        yield from [("charge",), ("open_door", "door")]
        yield from (("move", to) for to in self.places if (now.at, to) in self.corridors)
        for tote, at in now.totes:
            if at == now.at != wanted[tote] or (at == ROBOT and now.at == wanted[tote]):
                yield "unload" if at == ROBOT else "load", tote

"""Writes the log of a robot that has been delivering totes on one small map, and never failed.

python -m sem_warehouse.log [--lines N] [--seed N] [--corrupted SHARE] > log.jsonl
"""

import argparse
import json
import random
from collections.abc import Iterator
from copy import deepcopy
from itertools import islice
from typing import Any

from sem_warehouse.site import Site

Line = dict[str, Any]


def successes(seed: int) -> Iterator[Line]:
    """Yield the steps of one delivery after another, each of two or three totes."""
    site, rng = Site.drawn(seed, 12), random.Random(seed)
    while True:
        now = site.moment(rng, 5)._replace(battery=rng.randint(10, 100))
        chosen = rng.sample(now.totes, rng.randint(2, 3))
        found = site.optimum(now, {tote: rng.choice(list(site.places)) for tote, _ in chosen})
        for skill, *params in found[1] if found else ():
            start, (now, cost, _) = site.scene(now), site.step(now, skill, *params)
            yield {
                "skill": skill,
                "params": params,
                "cost": cost,
                "start": start,
                "final": site.scene(now),
            }


def corrupted(line: Line, rng: random.Random) -> Line:
    """Return a line that is still well formed, and is wrong in one of the ways that logs are."""
    line = deepcopy(line)
    scene, how = line[rng.choice(["start", "final"])], rng.randrange(6)
    places = [one["name"] for one in scene["objects"] if one["type"] == "waypoint"]
    if how == 0:
        line["final"] = line["start"]
    elif how == 1:
        rng.choice([one for one in scene["objects"] if "at" in one])["at"] = rng.choice(places)
    elif how == 2:
        scene["objects"][0]["battery"], line["cost"] = rng.uniform(0, 100), rng.uniform(0, 60)
    elif how == 3:
        scene["relations"].remove(rng.choice(scene["relations"]))
    elif how == 4 and line["skill"] == "move":
        # The robot seems to have gone through a wall.
        line["final"]["objects"][0]["at"] = line["params"][0] = rng.choice(places)
    else:
        line |= {"skill": "move", "params": [rng.choice(places)]}
    return line


def log_text(lines: int, seed: int, share: float = 0.0) -> str:
    """Return JSON Lines, of which a share is corrupted."""
    rng, own = random.Random(seed), list(islice(successes(seed), lines))
    for i in rng.sample(range(lines), round(share * lines)):
        own[i] = corrupted(own[i], rng)
    return "".join(json.dumps(line) + "\n" for line in own)


def main() -> None:
    """Print the log."""
    parser = argparse.ArgumentParser(description="a log of the warehouse's robot")
    parser.add_argument("--lines", type=int, default=300)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--corrupted", type=float, default=0.0, metavar="SHARE")
    args = parser.parse_args()
    print(log_text(args.lines, args.seed, args.corrupted), end="")


if __name__ == "__main__":
    main()

"""Labels keep apart, and a world with relations is drawn as its map."""

from itertools import combinations

import numpy as np
from sem_msgs.msg import Progress

import sem_core as sem
from sem_planner_ros.labels import View
from sem_planner_ros.markers import LEADERS, Markers
from sem_ros_util.geometry import xyz

FROM_THE_FRONT = View(np.array([0, -10.0, 0]), np.zeros(3))


class Rooms(sem.World):
    types = [sem.ObjectType("room", []), sem.ObjectType("cat", [])]
    relations = [sem.Relation("door", ["room", "room"]), sem.Relation("in", ["cat", "room"])]

    def skills(self):
        return []


def ring_of_rooms(cat_in):
    objects = [{"name": name, "type": "room"} for name in "abcdef"]
    doors = list(zip("abcdef", "bcdefa", strict=True))
    relations = [["door", *pair] for a, b in doors for pair in ((a, b), (b, a))]
    world, objects = Rooms(), [*objects, {"name": "tom", "type": "cat"}]
    state = world.state(objects, relations=[*relations, ["in", "tom", cat_in]])
    return sem.Appearance.of(world).shapes(state)


def test_crowded_labels_are_moved_apart_and_a_lone_one_stays():
    anchors = np.random.default_rng(0).uniform(-0.1, 0.1, (21, 3)) * [1, 0, 1]
    anchors[-1] = 5, 0, 0
    centres = FROM_THE_FRONT.spread(anchors, ["醤油"] * 21, np.full(21, 0.1))
    assert (centres[-1] == anchors[-1]).all()
    for a, b in combinations(centres, 2):
        assert abs(a[0] - b[0]) >= 0.2 or abs(a[2] - b[2]) >= 0.1


def test_a_line_leads_from_its_object_to_a_label_that_was_moved():
    markers = Markers("map")
    markers.shapes([sem.Shape((0, 0, 0), (0, 0, 0), name=n, label=n) for n in "ab"], 0.1)
    markers.spread_labels(FROM_THE_FRONT)
    _, stayed, moved, leader = markers.markers
    assert (leader.ns, leader.id) == (LEADERS, moved.id)
    assert leader.points == [stayed.pose.position, moved.pose.position]


def test_rooms_without_positions_are_laid_out_by_their_doors():
    shapes = ring_of_rooms("c")
    at = {shape.name: np.array(shape.position) for shape in shapes}
    from_a = [np.linalg.norm(at[name] - at["a"]) for name in "bcd"]
    assert from_a == sorted(from_a)
    assert min("abcdef", key=lambda name: np.linalg.norm(at[name] - at["tom"])) == "c"
    assert [shape.group for shape in shapes].count("relations") == 6


def test_a_route_leads_from_room_to_room_on_a_map_that_stays():
    stages, markers = [ring_of_rooms(room) for room in "ab"], Markers("map")
    markers.plan(stages, Progress(running_step=-1), 0.1)
    (line,) = (marker for marker in markers.markers if len(marker.points) > 2)
    ends = [next(one.position for one in stage if one.name == "tom") for stage in stages]
    assert np.allclose([xyz(line.points[0]), xyz(line.points[-1])], ends)

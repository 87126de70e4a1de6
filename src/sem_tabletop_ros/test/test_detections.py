"""Detection messages as other people's detectors fill them."""

import numpy as np
import pytest
from std_msgs.msg import Header
from vision_msgs.msg import Detection3D, Detection3DArray, ObjectHypothesisWithPose

from sem_core.errors import PerceptionError
from sem_tabletop import Workcell
from sem_tabletop.catalogue import Catalogue
from sem_tabletop.groceries import random_scene
from sem_tabletop.perception.detection import Detection
from sem_tabletop_ros.detections import DetectionReader
from sem_tabletop_ros.images import detections_message
from sem_tabletop_ros.scenes import scene_message, scene_state

KITCHEN = Workcell.load("kitchen")


def in_pixels(class_id, depth=0.6):
    result, detection = ObjectHypothesisWithPose(), Detection3D()
    result.hypothesis.class_id, result.hypothesis.score = class_id, 0.8
    result.pose.pose.position.z = depth
    centre, size = detection.bbox.center.position, detection.bbox.size
    centre.x, centre.y, size.x, size.y = 320.0, 200.0, 31.0, 29.0
    detection.results = [result]
    return detection


def test_boxes_in_pixels_and_numbered_classes_work_given_a_map():
    frame = [in_pixels("0"), in_pixels("1"), in_pixels("7"), in_pixels("0", depth=0.0)]
    message = Detection3DArray(detections=frame)
    red, unmapped = DetectionReader({"0": "red", "1": "ignore"}, size=0.03).read(message)
    assert (red.color, red.position.tolist(), red.extent) == ("red", [0, 0, 0.6], [0.03] * 3)
    assert unmapped.is_obstacle
    assert DetectionReader({"0": "red"}, min_score=0.9).read(message) == []
    with pytest.raises(PerceptionError, match="class_colors:=0=red"):
        DetectionReader({}).read(message)


@pytest.mark.parametrize("seed", range(4))
def test_everyday_objects_survive_a_scene_message_and_a_detection_message(seed):
    scene = random_scene(KITCHEN, np.random.default_rng(seed), 8, scattered=True)
    again = scene_state(scene_message(scene))
    assert again.items == scene.items
    np.testing.assert_allclose(again.tilts, scene.tilts, atol=2e-3)
    np.testing.assert_allclose(again.boxes[:, 4:], scene.boxes[:, 4:], atol=1e-3)

    parts = zip(scene.colors, scene.items, scene.positions, scene.rotations(), strict=True)
    message = detections_message([Detection.of_item(*one) for one in parts], Header())
    known = DetectionReader({}).read(message, catalogue=Catalogue.of(scene))
    for seen, item in zip(known, scene.items, strict=True):
        # Two scraps may have the same sides in another order.
        twins = [one for one in scene.items if sorted(one.size) == sorted(item.size)]
        assert seen.item in twins
    unknown = DetectionReader({}).read(message)
    assert [seen.item.label for seen in unknown] == list(scene.labels)
    for found in (known, unknown):
        # A box that is turned by a quarter, with its sides exchanged, is the same box.
        extents = np.sort([seen.extent for seen in found])
        np.testing.assert_allclose(extents, np.sort(scene.sizes), atol=1e-3)


def test_a_class_that_is_in_the_catalogue_is_that_object():
    scene = random_scene(KITCHEN, np.random.default_rng(0), 4, scattered=False)
    message = Detection3DArray(detections=[in_pixels("39")])
    reader = DetectionReader({"39": scene.labels[0]})
    (seen,) = reader.read(message, catalogue=Catalogue.of(scene))
    assert (seen.item.label, seen.is_obstacle) == (scene.labels[0], False)


def test_a_class_that_is_no_colour_is_an_obstacle_unless_it_is_named_as_one():
    message = Detection3DArray(detections=[in_pixels(name) for name in ("cup", "mint", "teal")])
    for reader, expected in (
        (DetectionReader({}, size=0.03), [True, True, False]),
        (DetectionReader({}, size=0.03, colors=("mint",)), [True, False, False]),
        (DetectionReader({"cup": "ochre"}, size=0.03), [False, True, False]),
    ):
        assert [seen.is_obstacle for seen in reader.read(message)] == expected

"""Detection messages as other people's detectors fill them."""

import pytest
from vision_msgs.msg import Detection3D, Detection3DArray, ObjectHypothesisWithPose

from sem_core.errors import PerceptionError
from sem_tabletop_ros.detections import DetectionReader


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

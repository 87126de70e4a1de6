"""From pixels to a goal. GL runs in the commands' own processes."""

import numpy as np
import pytest
from PIL import Image
from sensor_msgs.msg import CameraInfo
from sensor_msgs.msg import Image as ImageMessage

from sem_core.errors import InputError, PerceptionError
from sem_core.support.drawing import gl_library
from sem_tabletop.vision import calibration
from sem_tabletop.vision.cameras import CameraPose, Frame, Intrinsics
from sem_tabletop.vision.grounds import SeenGround
from sem_tabletop.vision.patches import Patch
from sem_tabletop_ros.images import frame_from

needs_gl = pytest.mark.skipif(not gl_library(), reason="no off-screen GL library")
LENS = "900,900,320,240"


@pytest.fixture
def frame(sem):
    """From straight above: a red cube of 4 cm, a teal one of 2.5 cm, and a flat green sticker."""
    color, depth = np.full((480, 640, 3), 130, np.uint8), np.full((480, 640), 940, np.uint16)
    color[220:260, 300:340], depth[220:260, 300:340] = (150, 20, 30), 900
    color[230:255, 360:385], depth[230:255, 360:385] = (20, 110, 115), 915
    color[100:140, 100:140], depth[235:240, 310:315] = (20, 120, 40), 0
    Image.fromarray(color).save(sem.folder / "c.png")
    Image.fromarray(depth).save(sem.folder / "d.png")
    return "detect", "--color", "c.png", "--depth", "d.png", "--intrinsics", LENS


def test_detect_measures_cubes_and_can_be_taught_their_colours(sem, frame):
    taught = ("--teach", "red=320:230,teal=370:240", "--colors", "colors.yaml", "--image", "x.png")
    blocks = sem.json(*frame, *taught)["blocks"]
    assert sem.json(*frame, "--colors", "colors.yaml")["blocks"] == blocks
    teal, red = blocks
    assert (teal["color"], red["color"]) == ("teal", "red")
    np.testing.assert_allclose(
        [red["position"], red["size"]], [[0, 0, 0.92], [0.04] * 3], atol=0.002
    )
    np.testing.assert_allclose(teal["size"], [0.025] * 3, atol=0.002)
    assert (sem.folder / "x.png").stat().st_size


def test_detect_names_unaligned_depth(sem, frame):
    Image.fromarray(np.full((240, 320), 900, np.uint16)).save(sem.folder / "d.png")
    assert "not aligned" in sem.json(*frame, status=2)["error_msg"]


def test_a_slope_that_is_just_too_steep_is_not_taken_for_many_faces():
    window, depth = np.s_[140:340, 220:420], np.full((480, 640), 1.0, np.float32)
    noise = np.random.default_rng(0).normal(0, 0.001, (200, 200))
    depth[window] = 0.9 / (1 + 0.43 * np.arange(-100, 100) / 900) + noise
    seen = Frame(np.zeros((480, 640, 3), np.uint8), depth, Intrinsics(900, 900, 320, 240))
    assert not Patch(seen, SeenGround(seen), window, np.ones((200, 200), bool)).faces()


def image(pixels, encoding, frame_id="camera", padding=0):
    rows = np.pad(pixels.reshape(40, -1).view(np.uint8), ((0, 0), (0, padding)))
    message = ImageMessage(height=40, width=50, encoding=encoding, step=rows.shape[1])
    message.header.frame_id, message.data = frame_id, rows.tobytes()
    return message


def test_both_drivers_images_give_the_same_frame_and_others_are_named():
    info = CameraInfo(width=50, height=40, k=[900.0, 0, 25, 0, 900, 20, 0, 0, 1])
    rgb = np.random.default_rng(0).integers(256, size=(40, 50, 3), dtype=np.uint8)
    bgra, metres = np.dstack([rgb[..., ::-1], rgb[..., 0]]), np.full((40, 50), 0.9, np.float32)
    millimetres = np.full((40, 50), 900, np.uint16)
    metres[0, 0], millimetres[0, 0] = np.nan, 0
    realsense = frame_from(image(rgb, "rgb8", padding=2), image(millimetres, "16UC1"), info)
    kinect = frame_from(image(bgra, "bgra8"), image(metres, "32FC1"), info)
    np.testing.assert_array_equal([realsense.color, kinect.color], [rgb, rgb])
    np.testing.assert_allclose(realsense.depth, kinect.depth, atol=1e-6)
    with pytest.raises(PerceptionError, match="unknown encoding 'yuv422'"):
        frame_from(image(rgb, "yuv422"), image(metres, "32FC1"), info)
    with pytest.raises(PerceptionError, match="not aligned.*depth_frame"):
        frame_from(image(rgb, "rgb8"), image(metres, "32FC1", "depth_frame"), info)


def test_a_poor_fit_is_refused():
    places = np.random.default_rng(0).uniform(0, 0.3, (8, 3))
    ups = np.tile([0, 0, 1.0], (8, 1))
    assert calibration.fit(places, places + 1, ups)[1] < 1e-9
    with pytest.raises(PerceptionError, match="the fit is off by"):
        calibration.fit(places, 1.1 * places, ups)


@needs_gl
def test_a_messy_table_with_an_obstacle_is_solved_from_pixels(sem):
    episode = sem.json(
        "run", "--camera", "--layout", "messy", "--obstacles", 1, "--blocks", "red=2,green=1"
    )
    assert (episode["false_success"], episode["obstacle_contact"]) == (False, "")


@needs_gl
@pytest.mark.parametrize("command", ["run", pytest.param("demo", marks=pytest.mark.long)])
def test_a_block_that_is_wholly_covered_is_uncovered_before_the_goal_is_claimed(sem, command):
    (sem.folder / "scene.yaml").write_text(
        """blocks:
          - {id: 0, color: red, position: [0.55, -0.15, 0.02]}
          - {id: 1, color: red, position: [0.4, 0.0, 0.015], size: 0.03}
          - {id: 2, color: green, position: [0.4, 0.0, 0.045], size: [0.055, 0.055, 0.03]}"""
    )
    final = sem.json(command, "--camera", "--scene", "scene.yaml")["final"]
    assert sorted(block["color"] for block in final if block["position"][2] < 0) == ["red"] * 2


@needs_gl
@pytest.mark.parametrize(
    ("command", "y"),
    [
        ("run", 0),
        pytest.param("run", 0.008, marks=pytest.mark.long),
        pytest.param("demo", 0, marks=pytest.mark.long),
    ],
)
def test_blocks_that_look_like_one_long_box_are_not_left_out_of_a_goal(sem, command, y):
    (sem.folder / "scene.yaml").write_text(
        f"""blocks:
          - {{id: 0, color: red, position: [0.4, -0.15, 0.02]}}
          - {{id: 1, color: red, position: [0.5, 0.0, 0.018], size: [0.05, 0.06, 0.036]}}
          - {{id: 2, color: red, position: [0.546, {y}, 0.018], size: [0.042, 0.06, 0.036]}}"""
    )
    refused = sem.json(command, "--camera", "--scene", "scene.yaml", status=1)
    assert "something red at" in refused["error_msg"]
    assert not refused.get("steps")


@needs_gl
@pytest.mark.long
def test_calibration_finds_the_twins_camera_and_the_graph_solves_a_goal_from_pixels(sem):
    found = sem.json("calibrate", "--seed", 3)
    assert found["error_mm"] < 3
    assert found["error_degrees"] < 0.5
    assert CameraPose.load(sem.folder / "camera.yaml").frame == found["frame"]
    assert sem.json("demo", "--camera", "--blocks", "red=1,green=1")["steps"]


def test_detect_lists_every_object_and_is_taught_a_catalogue(sem, frame):
    color, depth = (np.array(Image.open(sem.folder / name)) for name in ("c.png", "d.png"))
    rows, columns = np.mgrid[:480, :640]
    can, packet = np.hypot(rows - 240, columns - 200) < 35, np.s_[330:400, 260:380]
    color[can], depth[can] = (200, 30, 30), 840
    color[packet], depth[packet] = (30, 30, 35), 930
    Image.fromarray(color).save(sem.folder / "c.png")
    Image.fromarray(depth).save(sem.folder / "d.png")
    found = sem.json(*frame, "--teach-objects", "soup=200:240", "--objects", "objects.yaml")
    assert found == sem.json(*frame, "--objects", "objects.yaml")
    assert len(found["blocks"]) == 2
    soup, flat = found["objects"][2:]
    assert (soup["label"], soup["shape"], flat["shape"], flat["color"]) == (
        "soup",
        "cylinder",
        "box",
        "black",
    )
    np.testing.assert_allclose(
        [soup["size"], sorted(flat["size"])],
        [[0.065, 0.065, 0.1], [0.01, 0.071, 0.123]],
        atol=0.004,
    )
    refused = sem.json(*frame, "--teach-objects", "x=20:20", "--objects", "objects.yaml", status=2)
    assert "nothing stands" in refused["error_msg"]


def test_a_wrong_depth_scale_is_named_and_can_be_given(sem, frame):
    right = sem.json(*frame)["blocks"]
    Image.fromarray(np.array(Image.open(sem.folder / "d.png")) * 10).save(sem.folder / "d.png")
    assert "depth scale" in sem.json(*frame, status=2)["error_msg"]
    assert len(sem.json(*frame, "--depth-scale", 0.0001)["blocks"]) == len(right) == 2


def test_a_calibration_of_easy_handeye2_is_read(tmp_path):
    text = """parameters: {name: cell, calibration_type: eye_on_base, robot_base_frame: fr3_link0,
  tracking_base_frame: camera_color_optical_frame, move_group_namespace: /}
transform:
  translation: {x: 0.7, y: -0.2, z: 1.0}
  rotation: {x: 1.0, y: 0.0, z: 0.0, w: 0.0}"""
    (path := tmp_path / "cell.calib").write_text(text)
    pose = CameraPose.load(path)
    assert pose.frame == "camera_color_optical_frame"
    np.testing.assert_allclose(pose.matrix @ [0, 0, 1, 1], [0.7, -0.2, 0, 1], atol=1e-9)
    path.write_text(text.replace("eye_on_base", "eye_in_hand"))
    with pytest.raises(InputError, match="calibrate against one of: hand_tcp"):
        CameraPose.load(path)
    for frame, depth in (("fr3_hand_tcp", 1.0), ("fr3_hand", 0.8966), ("fr3_link8", 0.8966)):
        path.write_text(text.replace("eye_on_base", f"eye_in_hand, robot_effector_frame: {frame}"))
        pose = CameraPose.load(path)
        assert (pose.on_hand, pose.position[2]) == (True, pytest.approx(depth))
    np.testing.assert_allclose(pose.position[:2], [0.9 / 2**0.5, 0.5 / 2**0.5], atol=1e-4)
    pose.save(path)
    assert CameraPose.load(path) == pose


def test_a_curved_fruit_and_an_empty_cup_are_one_object_each(sem):
    rows, columns = np.mgrid[:480, :640]
    color, depth = np.full((480, 640, 3), (20, 110, 100), np.uint8), np.full((480, 640), 600.0)
    across = (np.hypot(rows - 520, columns - 300) - 260) / 26
    fruit = (abs(across) < 1) & (abs(columns - 300) < 150)
    color[fruit], depth[fruit] = (235, 200, 40), 600 - 18 * np.sqrt(1 - across[fruit] ** 2)
    radius = np.hypot(rows - 110, columns - 300)
    color[radius < 52], depth[radius < 52] = (30, 120, 220), 597
    depth[(radius > 48) & (radius < 52)] = 540
    depth += np.random.default_rng(0).normal(0, 1.5, depth.shape)
    Image.fromarray(color).save(sem.folder / "c.png")
    Image.fromarray(depth.round().astype(np.uint16)).save(sem.folder / "d.png")
    found = sem.json("detect", "--color", "c.png", "--depth", "d.png", "--intrinsics", LENS)
    assert (sorted(one["color"] for one in found["objects"]), found["blocks"]) == (
        ["blue", "yellow"],
        [],
    )
    assert all(0.7 < one["score"] < 0.95 for one in found["objects"])


def test_things_that_touch_score_lower_than_one_that_stands_apart(sem):
    color, depth = np.full((480, 640, 3), (20, 110, 100), np.uint8), np.full((480, 640), 600.0)
    cartons = {80: ((235, 200, 40), 560), 300: ((30, 120, 220), 560), 400: ((220, 30, 30), 520)}
    for left, (rgb, distance) in cartons.items():
        color[160:320, left : left + 100], depth[160:320, left : left + 100] = rgb, distance
    Image.fromarray(color).save(sem.folder / "c.png")
    Image.fromarray(depth.astype(np.uint16)).save(sem.folder / "d.png")
    found = sem.json("detect", "--color", "c.png", "--depth", "d.png", "--intrinsics", LENS)
    scores = {one["color"]: one["score"] for one in found["objects"]}
    assert max(scores["blue"], scores["red"]) < 0.7 < scores["yellow"]


@pytest.mark.parametrize(("seam", "count"), [(True, 3), (False, 0)])
def test_a_row_is_several_blocks_only_if_seams_show(sem, frame, seam, count):
    color, depth = np.full((480, 640, 3), 130, np.uint8), np.full((480, 640), 940, np.uint16)
    color[220:260, 260:380], depth[220:260, 260:380] = (150, 20, 30), 900
    color[220:260, [300, 340] * seam] = (90, 12, 18)
    Image.fromarray(color).save(sem.folder / "c.png")
    Image.fromarray(depth).save(sem.folder / "d.png")
    found = sem.json(*frame)
    assert (len(found["blocks"]), len(found["objects"])) == (count, count or 1)


@needs_gl
@pytest.mark.long
def test_a_camera_on_the_wrist_is_calibrated_and_solves_a_goal_through_the_graph(sem):
    found = sem.json("calibrate", "--wrist-camera", "--seed", 3)
    assert (found["on_hand"], found["error_mm"] < 3, found["error_degrees"] < 0.5) == (True,) * 3
    assert sem.json("demo", "--wrist-camera", "--blocks", "red=1,green=1")["steps"]

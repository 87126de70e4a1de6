"""Arms and grippers from their URDFs."""

import re
from pathlib import Path

import numpy as np
import pytest
import yaml

from sem_core import InputError
from sem_tabletop import State, Workcell, hand, reachable
from sem_tabletop.motion.arm import Arm
from sem_tabletop.motion.kinematics import Chain
from sem_tabletop.resources import CONFIG_DIR
from sem_tabletop.robots.urdf import TCP, located
from sem_tabletop.sim.collisions import Collisions
from sem_tabletop.sim.snapshot import Bodies, snapshot_of

CELLS = Path(__file__).parents[3] / "examples/cells"
ROBOTS = ["kitchen", CELLS / "ur5e.yaml", CELLS / "xarm7.yaml"]
every_robot = pytest.mark.parametrize("path", ROBOTS, ids=["fr3", "ur5e", "xarm7"])
XARM = "package://example-robot-data/robots/xarm_description/urdf/xarm7.urdf"
URDF = located(XARM, Path(), {}).read_text()


def cell_with(folder, text, encoding="utf-8", more=None, **arm):
    (folder / "my arm.urdf").write_bytes(text.encode(encoding))
    robot = {"arm": {"urdf": "my arm.urdf", "flange": "link_eef"} | arm}
    robot["gripper"] = "robotiq_2f85"
    cell = yaml.safe_load((CONFIG_DIR / "kitchen.yaml").read_text()) | {"robot": robot}
    (folder / "cell.yaml").write_text(yaml.safe_dump(cell | (more or {})))
    return Workcell.load(folder / "cell.yaml")


@every_robot
def test_the_kinematics_agree_with_mujoco_and_invert(path):
    arm, rng = Arm.of(Workcell.load(path)), np.random.default_rng(0)
    angles = rng.uniform(arm.low + 0.3, arm.high - 0.3, (50, arm.count))
    poses = list(zip(*arm.pose(angles), strict=True))
    for q, (position, rotation) in zip(angles, poses, strict=True):
        tool = arm.model.link_poses(q, arm.model.finger_angles(0))[TCP]
        np.testing.assert_allclose(np.column_stack([rotation, position]), tool[:3], atol=1e-9)
    errors = [abs(arm.pose(q)[0] - p).max() for p, r in poses if len(q := arm.solutions(p, r))]
    assert len(errors) >= 47
    assert max(errors) < 2e-5


def test_an_arm_of_no_known_kind_is_solved_all_the_same(tmp_path):
    skewed = URDF.replace('xyz="0 -0.293 0"', 'xyz="0.02 -0.293 0.03"')
    arm = Arm.of(cell_with(tmp_path, skewed))
    assert not Chain.of(arm.model)._solvers
    found = arm.solutions(place := np.array([0.4, 0.2, 0.1]), arm.DOWN)
    assert len(found) > 3
    assert abs(arm.pose(found)[0] - place).max() < 1e-4


def test_a_joint_that_wraps_takes_the_nearest_turn():
    arm, place = Arm.of(Workcell.load(ROBOTS[1])), np.array([0.4, 0.2, 0.1])
    usual = arm.solutions(place, arm.DOWN)[0]
    wound = usual - np.eye(6)[5] * 2 * np.pi * np.sign(usual[5])
    assert np.abs(arm.solutions(place, arm.DOWN, wound) - wound).max(axis=1).min() < 1e-6


@every_robot
def test_what_is_called_reachable_is(path):
    arm = Arm.of(cell := Workcell.load(path))
    points = np.random.default_rng(0).uniform([-0.2, -1, -0.1], [1, 1, 0.3], (300, 3))
    claimed = points[reachable(points, cell)]
    assert 50 < len(claimed) < 250
    turned = [
        np.array([[-y, x, 0], [x, y, 0], [0, 0, -1]])
        for x, y in claimed[:, :2] / np.hypot(*claimed.T[:2])[:, None]
    ]
    assert all(len(arm.solutions(p, r)) for p, r in zip(claimed, turned, strict=True))


@pytest.mark.parametrize("path", ROBOTS[:2], ids=["franka_hand", "robotiq_2f85"])
@pytest.mark.parametrize("opening", [0.0, 0.04, 0.08])
def test_the_pads_are_as_far_apart_as_asked_and_end_within_the_outline(path, opening):
    arm = Arm.of(cell := Workcell.load(path))
    world = Collisions(cell, Bodies(), 0.0)
    world.data.qpos[:] = snapshot_of(State((), (), np.empty((0, 3))), cell)
    arm.set_opening(world.data.qpos, opening)
    world.place()
    left, right = (world.data.geom(f"{side}finger_pad").xpos for side in ("left", "right"))
    _, half_thickness, half_length = world.model.geom("leftfinger_pad").size
    assert np.linalg.norm(left - right) - 2 * half_thickness == pytest.approx(opening, abs=2e-4)
    assert arm.opening(world.data.qpos) == pytest.approx(opening, abs=1e-6)
    assert -0.003 < cell.home[2] - (left[2] - half_length) <= hand.FINGERTIP + 1e-4


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("\n" + URDF.replace("\n", "\r\n"), "utf-8"),
        (URDF, "utf-8-sig"),
        (URDF, "utf-16"),
        (URDF.replace("<limit ", '<limit drake:acceleration="2" '), "utf-8"),
        (URDF.replace('name="joint7" type="revolute"', 'name="joint7" type="continuous"'), "utf-8"),
    ],
    ids=["crlf", "bom", "utf-16", "foreign attributes", "continuous"],
)
def test_a_urdf_as_people_save_it_gives_the_same_arm(tmp_path, text, encoding):
    clean = Arm.of(Workcell.load(ROBOTS[2])).chain.posture
    np.testing.assert_allclose(
        Arm.of(cell_with(tmp_path, text, encoding)).chain.posture, clean, atol=1e-3
    )


def test_meshes_are_found_in_the_packages_that_the_cell_names(tmp_path):
    (tmp_path / "mine").symlink_to(located("package://example-robot-data/", Path(), {}))
    text = URDF.replace("example-robot-data", "my_robot")
    assert Arm.of(cell_with(tmp_path, text, packages={"my_robot": "mine"})).count == 7


@pytest.mark.parametrize(
    ("text", "arm", "words"),
    [
        (URDF[: len(URDF) // 2], {}, r"line \d+: this is not valid XML"),
        ("", {}, "cannot read the URDF"),
        ("<mujoco/>", {}, "is no URDF"),
        (URDF, {"urdf": "other.urdf"}, "other.urdf is missing"),
        (URDF, {"flange": "tool0"}, "has no link 'tool0'; its links are: world, link_base"),
        (URDF, {"flange": "link4"}, "4 joints lead to link4"),
        (URDF, {"posture": [0, 0]}, "posture needs 7 numbers"),
        (URDF.replace("link3.stl", "lost.stl"), {}, r"line \d+: the mesh .*lost.stl is missing"),
        (URDF.replace("example-robot-data", "lab"), {}, "packages: {lab: FOLDER}"),
        (URDF.replace('<parent link="link2"', '<parent link="lost"'), {}, "the link 'lost'"),
        (URDF.replace('<parent link="link2"', '<parent link="link5"'), {}, "from one root"),
        (URDF.replace('type="revolute"', 'type="prismatic"', 1), {}, "must be revolute"),
        (URDF.replace('velocity="3.14"', ""), {}, "needs a <limit>"),
        (URDF.replace('xyz="0 0 0.267"', 'xyz="0 0 high"'), {}, "my arm.urdf: .*"),
        (URDF.replace("</robot>", "<xacro:include/></robot>"), {}, "expand them first"),
        (re.sub(r'filename="[^"]*"', 'filename="cell.yaml"', URDF), {}, "cannot be read"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 60 else "",
)
def test_a_broken_urdf_is_refused_with_its_cause(tmp_path, text, arm, words):
    with pytest.raises(InputError, match=f"cell.yaml: robot: .*{words}"):
        cell_with(tmp_path, text, **arm)


def test_limits_for_a_seventh_joint_of_six_are_refused(tmp_path):
    text = (CELLS / "ur5e.yaml").read_text() + "joint_limits: {joint7: [-1, 1]}"
    (tmp_path / "cell.yaml").write_text(text)
    with pytest.raises(InputError, match="the arm has 6 joints"):
        Workcell.load(tmp_path / "cell.yaml")

"""Pairing a camera's colour and depth images."""

import pytest
from rclpy.time import Time
from sensor_msgs.msg import CameraInfo, Image

from sem_core.errors import PerceptionError
from sem_tabletop_ros.images import Frames


@pytest.fixture
def camera(stage):
    stage.peer.clock = stage.clock
    topics = {part: f"camera/{part}" for part in ("color", "depth", "info")}
    frames = stage.peer.call_and_wait(lambda: Frames(stage.peer, topics))
    frames._receive("info", CameraInfo(width=50, height=40, k=[1.0, 0, 0, 0, 1, 0, 0, 0, 1]))

    def show(part, seconds):
        encoding, size = ("rgb8", 3) if part == "color" else ("16UC1", 2)
        image = Image(height=40, width=50, step=50 * size, encoding=encoding)
        image.data = bytes(40 * image.step)
        image.header.stamp = Time(seconds=seconds).to_msg()
        frames._receive(part, image)

    return frames, show


@pytest.mark.parametrize("rate", [15, 30])
def test_dropped_frames_are_not_taken_for_stamps_out_of_step(stage, camera, rate):
    (frames, show), paired = camera, 0
    for number in range(10 * rate):
        stage.clock.advance(1 / rate)
        # Each topic loses its own runs of six frames.
        for part, gap in (("color", range(6, 12)), ("depth", range(12, 18))):
            if number % 18 not in gap:
                show(part, 100 + number / rate)
        paired += bool(frames.newest())
    assert paired >= 3 * rate


def test_stamps_that_never_match_are_named(stage, camera):
    frames, show = camera

    def film():
        for number in range(50):
            stage.clock.advance(0.1)
            show("color", 100 + number / 10)
            show("depth", 200 + number / 10)
            assert frames.newest() is None

    with pytest.raises(PerceptionError, match="stamps are not in step"):
        film()

"""The launch files, wherever upstream's launch tools are installed."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from sem_planner_ros import graph
from sem_planner_ros.client import connected
from sem_planner_ros.supervisor import private_domain

pytest.importorskip("launch_ros", reason="launch_ros comes with a full ROS 2, not with its wheels")
pytest.importorskip("ros2launch", reason="the ros2 command is not installed")
pytest.importorskip("ros2action", reason="the ros2 command is not installed")

STAND_IN = ["-m", "sem_skills.ros.twin.franka_twin", "--ros-args", "-p", "driver_namespace:=/"]


@pytest.fixture
def ros2(root):
    setup = Path(os.environ.get("COLCON_PREFIX_PATH", "").split(":")[0] or root / "install")
    return ["bash", "-c", 'source "$0" && exec ros2 "$@"', setup / "local_setup.bash"]


@pytest.mark.parametrize("file", ["sim", "real_world"])
def test_a_launched_graph_solves_task_b(ros2, children, file):
    arguments = ["time_scale:=20"] if file == "sim" else ["rviz:=false"]
    with private_domain(), connected() as client:
        launch = [*ros2, "launch", "sem_planner_ros", f"{file}.launch.py", *arguments]
        children.append(subprocess.Popen(launch, stdin=subprocess.DEVNULL))
        try:
            if file == "real_world":
                children.append(
                    subprocess.Popen([sys.executable, *STAND_IN, "-p", "time_scale:=40"])
                )
            client.await_ready([node.name for node in graph.NODES])
            send = [
                *ros2,
                "action",
                "send_goal",
                "/solve_task",
                "sem_msgs/action/SolveTask",
                "{task: B}",
            ]
            output = subprocess.check_output(send, text=True, timeout=400)
        finally:
            children[0].send_signal(signal.SIGINT)
        assert "error_code: 0" in output
        assert "SUCCEEDED" in output
        assert children[0].wait(30) == 0


def test_a_bad_argument_starts_nothing(ros2):
    launch = [*ros2, "launch", "sem_planner_ros", "real_world.launch.py", "speed_scale:=3"]
    done = subprocess.run(launch, capture_output=True, text=True, timeout=60)
    output = done.stdout + done.stderr
    assert done.returncode
    assert "speed_scale: Input should be less than or equal to 1" in output
    assert "process started" not in output
    assert "Traceback" not in output

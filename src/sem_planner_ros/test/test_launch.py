"""The launch files, wherever upstream's launch tools are installed."""

import os
import shutil
import signal
import subprocess
import sys

import pytest

from sem_planner_ros import interfaces
from sem_planner_ros.bringup import graph
from sem_planner_ros.bringup.supervisor import private_domain
from sem_planner_ros.client import connected
from sem_tabletop_ros.options import TabletopOptions

if not shutil.which("ros2"):
    pytest.skip("ros2 launch comes with a full ROS 2, not with its wheels", allow_module_level=True)

STAND_IN = ["-m", "sem_tabletop_ros.twin.franka_twin", "--ros-args", "-p", "driver_namespace:=/"]


@pytest.fixture
def ros2(root):
    setup = root / "install"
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
                    subprocess.Popen(
                        [sys.executable, *STAND_IN, "-p", "time_scale:=40"],
                        env=os.environ | interfaces.environment(),
                    )
                )
            client.await_ready([node.name for node in graph.nodes(TabletopOptions(simulated=True))])
            send = [
                *ros2,
                "action",
                "send_goal",
                "--feedback",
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
        assert "position:" not in output.partition("Result:")[0], "feedback carries a scene"
        print(output.count("\n"), "lines in", output.count("Feedback:"), "messages")
        assert output.count("\n") < 100 * output.count("Feedback:") + 500


def test_a_bad_argument_starts_nothing(ros2):
    launch = [*ros2, "launch", "sem_planner_ros", "real_world.launch.py", "speed_scale:=3"]
    done = subprocess.run(launch, capture_output=True, text=True, timeout=60)
    output = done.stdout + done.stderr
    assert done.returncode
    assert "speed_scale: Input should be less than or equal to 1" in output
    assert "process started" not in output
    assert "Traceback" not in output

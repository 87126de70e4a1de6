"""One simulated graph of real processes, shared by the tests in this folder."""

import os
import time

import numpy as np
import pytest
from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter
from sem_msgs.action import SolveTask
from sem_msgs.srv import GetRecording
from sensor_msgs.msg import JointState

from sem_cli.simulation import simulation
from sem_core import Workcell
from sem_core.learning.run_folder import forget_observations
from sem_core.tabletop.motion.paths import home_angles
from sem_core.tabletop.world import Tabletop
from sem_ros_util.calling import ActionCaller, ServiceCaller, wait_for
from sem_ros_util.sampler import Sampler
from sem_ros_util.scenes import scene_state

HOME = home_angles(Workcell.load())


class Rig:
    def __init__(self, client, supervisor, folder):
        self.client, self.supervisor, self.folder = client, supervisor, folder
        self.angles, self._made = np.zeros(7), {}
        Sampler(client.node, JointState, "twin/franka/joint_states", self._on_arm, 0.01)

    def _on_arm(self, message):
        self.angles = np.array(message.position)

    def _create(self, key, make):
        if key not in self._made:
            self.client.node.call_soon(lambda: self._made.update({key: make()}))
            assert wait_for(lambda: key in self._made, 10)
        return self._made[key]

    def listen(self, kind, topic, qos, callback):
        self._create(
            callback, lambda: self.client.node.create_subscription(kind, topic, callback, qos)
        )

    def action(self, kind, name, copy=0):
        return self._create((name, copy), lambda: ActionCaller(self.client.node, kind, name))

    def service(self, kind, name, tries=1, /, **fields):
        caller = self._create(name, lambda: ServiceCaller(self.client.node, kind, name))
        return caller.call(kind.Request(**fields), tries=tries)

    def set_parameter(self, node, name, value):
        given = [Parameter(name, value=value).to_parameter_msg()]
        return self.service(SetParameters, f"{node}/set_parameters", 3, parameters=given).results[0]

    def solve(self, check=lambda: None, on_feedback=lambda _: None, **fields):
        return self.client.solve.result(SolveTask.Goal(**fields), 300, check, on_feedback)

    def truth(self):
        return scene_state(self.service(GetRecording, "twin/recording").scene)

    def from_home(self):
        return np.abs(self.angles - HOME).max()

    def at_home(self):
        return self.from_home() < 0.03

    def await_motion(self):
        assert wait_for(lambda: self.from_home() > 0.05, 60)

    def comes_to_rest(self):
        def still():
            before = self.angles
            time.sleep(0.5)
            return np.abs(self.angles - before).max() < 1e-3

        return wait_for(still, 20)


@pytest.fixture(scope="module")
def _graph(tmp_path_factory):
    folder = tmp_path_factory.mktemp("graph")
    (folder / "site").mkdir()
    (folder / "learn.yaml").write_text("{rounds: 1, start_from: shipped}")
    given = {"run_dir": folder / "run", "learn_config": folder / "learn.yaml", "time_scale": 12}
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYTHONPATH", str(folder / "site"), prepend=os.pathsep)
        given = {name: str(value) for name, value in given.items()} | {"blocks": "red=1,green=1"}
        with simulation(given) as (client, supervisor):
            yield Rig(client, supervisor, folder)


@pytest.fixture
def rig(_graph):
    log = _graph.supervisor._output.fileno()
    began = os.fstat(log).st_size
    forget_observations(_graph.folder / "run", Tabletop())
    _graph.client.new_scene(None, seed=7)
    # Until the next joint state, the rig has the pose in which the last test left the arm.
    assert wait_for(_graph.at_home, 30)
    yield _graph
    # pytest shows what the nodes said with a test that fails.
    print(os.pread(log, os.fstat(log).st_size - began, began).decode(errors="replace"))


@pytest.fixture
def begin(rig, background):
    """Sends a goal, and returns its future while the first skill moves the arm."""

    def send(**fields):
        # At the twin's pace a whole skill could pass while this process waits for a core.
        assert rig.set_parameter("skill_server", "speed_scale", 0.2).successful
        try:
            running = background(rig.solve, **fields)
            rig.await_motion()
        finally:
            rig.set_parameter("skill_server", "speed_scale", 1.0)
        return running

    return send

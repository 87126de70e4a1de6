"""One simulated graph of real processes, shared by the tests in this folder."""

import os
from contextlib import suppress
from functools import partial

import numpy as np
import pytest
from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter
from sem_msgs.action import SolveTask
from sem_msgs.srv import GetRecording
from sensor_msgs.msg import JointState

from sem_core.errors import UnavailableError
from sem_core.learning.run_folder import forget_observations
from sem_planner_ros.bringup import graph
from sem_planner_ros.bringup.simulation import simulation
from sem_ros_util.calling import ActionCaller, ServiceCaller, wait_for
from sem_ros_util.throttling import ThrottledSubscription
from sem_tabletop import Workcell
from sem_tabletop.motion.arm import Arm
from sem_tabletop.world import Tabletop
from sem_tabletop_ros.scenes import scene_state

# Only a test that is about to fail waits this long.
STUCK_S = 120


class Rig:
    def __init__(self, client, supervisor, folder, options):
        self.client, self.supervisor, self.folder = client, supervisor, folder
        self.angles, self._made = np.inf, {}
        self.arm = Arm.of(Workcell.load(options.workcell))
        ThrottledSubscription(client.node, JointState, options.state_topics[0], self._on_arm, 0.03)

    def _on_arm(self, message):
        self.angles = np.array(message.position)[self.arm.joints]

    def _create(self, key, make):
        if key not in self._made:
            self.client.node.call_soon(lambda: self._made.update({key: make()}))
            assert wait_for(lambda: key in self._made, STUCK_S)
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
        # A search ends by its effort; the limit is only there for a machine that has hung.
        goal = SolveTask.Goal(**{"time_limit": 300.0} | fields)
        return self.client.solve.result(goal, 600, check, on_feedback)

    def log(self):
        file = self.supervisor._output.fileno()
        return os.pread(file, os.fstat(file).st_size, 0).decode(errors="replace")

    def recording(self):
        return self.service(GetRecording, "twin/recording", 3)

    def truth(self):
        return scene_state(self.recording().scene)

    def from_home(self):
        return np.abs(self.angles - self.arm.home).max()

    def at_home(self):
        return self.from_home() < 0.03

    def await_hold(self):
        assert wait_for(self.client.twin_is_held, STUCK_S)

    def says(self, node, words):
        return wait_for(lambda: words in self.client.statuses[node].message, STUCK_S)

    def comes_to_rest(self):
        def still():
            before = self.angles
            self.client.node.clock.wait_for(lambda: False, 0.5)
            return np.abs(self.angles - before).max() < 1e-3

        return wait_for(still, STUCK_S)


@pytest.fixture(scope="module")
def _graph(request, tmp_path_factory):
    """The whole graph, unless the module names its `NODES_STARTED`. It may add `ARGUMENTS`."""
    folder = tmp_path_factory.mktemp("graph")
    (folder / "site").mkdir()
    (folder / "learn.yaml").write_text("{rounds: 1, start_from: shipped}")
    given = {
        "run_dir": folder / "run",
        "learn_config": folder / "learn.yaml",
        "joint_state_rate": 100,
    }
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYTHONPATH", str(folder / "site"), prepend=os.pathsep)
        given = {name: str(value) for name, value in given.items()} | {"blocks": "red=1,green=1"}
        given |= getattr(request.module, "ARGUMENTS", {})
        if names := getattr(request.module, "NODES_STARTED", None):
            every = graph.nodes
            patch.setattr(graph, "nodes", lambda o: [n for n in every(o) if n.name in names])
        with simulation(given) as (client, supervisor):
            for caller in () if names else (client.solve, client.plan, client.home):
                assert wait_for(partial(_answers, caller), STUCK_S)
            yield Rig(client, supervisor, folder, graph.checked_options(True, given))


def _answers(caller):
    """On a busy machine, the first exchange with a server may outlast a client's patience."""
    with suppress(UnavailableError):
        caller._await_live_server(lambda: None)
        return True


@pytest.fixture
def rig(_graph):
    logged = len(_graph.log())
    forget_observations(_graph.folder / "run", Tabletop())
    _graph.client.new_scene(None, seed=7)
    # Until the next joint state, the rig has the pose in which the last test left the arm.
    assert wait_for(_graph.at_home, STUCK_S)
    yield _graph
    _graph.client.release_twin()
    # pytest shows what the nodes said with a test that fails.
    print(_graph.log()[logged:])


@pytest.fixture
def begin(rig, background):
    """Sends a goal, and returns its future with the twin held in the middle of a trajectory."""

    def send(trajectory=0, share=0.4, **fields):
        rig.client.hold_twin(trajectory, share)
        running = background(rig.solve, **fields)
        rig.await_hold()
        return running

    return send

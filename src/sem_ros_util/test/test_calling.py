"""Calls that meet the gaps in DDS: a lost reply or wake-up, and a dead server still listed."""

import subprocess
import sys
import threading
import time

import psutil
import pytest
from sem_msgs.action import GoHome
from std_srvs.srv import Trigger

from sem_core.errors import UnavailableError
from sem_planner_ros.bringup.supervisor import private_domain
from sem_planner_ros.client import connected
from sem_ros_util.calling import ActionCaller, wait_for
from sem_ros_util.clock import ManualClock

LOSSY_SERVER = """
import rclpy
from rclpy.action import ActionServer
from sem_msgs.action import GoHome

class Lossy:
    def __init__(self, handle):
        self.handle = handle
    def __getattr__(self, name):
        return (lambda *_: None) if name == "send_goal_response" else getattr(self.handle, name)

class Server(ActionServer):
    async def _execute_goal_request(self, request):
        self._handle = Lossy(real := self._handle)
        await super()._execute_goal_request(request)
        self._handle = real

def work(goal):
    goal.succeed()
    return GoHome.Result(error_msg="done once")

rclpy.init(signal_handler_options=rclpy.SignalHandlerOptions.NO)
node = rclpy.create_node("lossy")
server = Server(node, GoHome, "go_home", work)
rclpy.spin(node)
"""

# It joins the graph when told to, and says how many calls it has had.
COUNTING_SERVER = """
import itertools
import time
import rclpy
from rclpy.action import ActionServer
from sem_msgs.action import GoHome
from std_srvs.srv import Trigger

calls = itertools.count(1)

def work(goal):
    goal.succeed()
    return GoHome.Result(error_msg=f"call {next(calls)}")

print(flush=True)
input()
rclpy.init(signal_handler_options=rclpy.SignalHandlerOptions.NO)
node = rclpy.create_node("counting")
server = ActionServer(node, GoHome, "go_home", work)
node.create_service(Trigger, "pause", lambda *_: Trigger.Response(message=f"call {next(calls)}"))
# DDS drops a reply to a client that this side has not discovered yet.
while not node.count_clients("pause"):
    time.sleep(0.01)
rclpy.spin(node)
"""


def send_goal(client):
    return client.home.result(GoHome.Goal(), 30).error_msg


def call_service(client):
    return client.holds["pause"].call(Trigger.Request()).message


@pytest.fixture
def after_a_kill(children):
    """A client whose server has just been killed, and a function that starts the next server."""

    def join(server):
        server.stdin.write(b"\n")
        server.stdin.flush()

    with private_domain(), connected(clock=ManualClock()) as client:
        command = [sys.executable, "-c", COUNTING_SERVER]
        for _ in range(2):
            children.append(
                subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
            )
        first, second = children
        assert first.stdout.readline() == second.stdout.readline() == b"\n"
        join(first)
        assert wait_for(lambda: client.home.ready() and client.holds["pause"].ready(), 60)
        # Killed while discovery is still going on, it would not be left in DDS's lists.
        assert (send_goal(client), call_service(client)) == ("call 1", "call 2")
        client.home.last = None
        assert wait_for(client.home.ready, 60)
        first.kill()
        first.wait(10)
        yield client, lambda: join(second)
        # A call that is still waiting would keep the test from ending.
        client.node.clock.advance(1000)


def test_the_true_result_comes_though_the_reply_was_lost(children):
    with private_domain(), connected(clock=ManualClock()) as client:
        children.append(subprocess.Popen([sys.executable, "-c", LOSSY_SERVER]))
        assert wait_for(client.home.ready, 60)
        assert client.home.result(GoHome.Goal(), 30).error_msg == "done once"


def test_handed_work_is_done_though_its_wake_up_was_lost():
    with private_domain(), connected() as client:
        done = threading.Event()
        # Let the spinning thread finish the last hand-over, or it would find this one then.
        time.sleep(0.5)
        client.node._handed.put(done.set)
        assert done.wait(120)


@pytest.mark.parametrize("call", [send_goal, call_service])
def test_a_call_reaches_a_restarted_server_once(background, after_a_kill, monkeypatch, call):
    client, restart = after_a_kill
    if call is call_service:
        # So it also looks while the new server is only half discovered.
        monkeypatch.setattr("sem_ros_util.calling._PROBE_AGAIN_S", 0.0005)
    answer = background(call, client)
    time.sleep(0.5)
    restart()
    assert answer.result(120) == "call 1"
    assert call(client) == "call 2"


def test_no_goal_is_sent_while_only_a_dead_server_is_known(after_a_kill, background):
    client, _ = after_a_kill
    answer = background(send_goal, client)
    assert wait_for(lambda: client.node.clock.advance(1) or answer.done(), 120)
    with pytest.raises(UnavailableError, match="go_home has gone silent"):
        answer.result()
    assert client.home.last is None


def test_a_client_that_has_ended_frees_its_discovery_ports():
    def ports():
        return {one.laddr.port for one in psutil.Process().net_connections("udp")}

    before = ports()
    with private_domain(), connected() as client:
        node = client.node
        caller = node.call_and_wait(lambda: ActionCaller(node, GoHome, "nobody"))
        assert not caller.ready()
        assert ports() - before
    assert ports() <= before

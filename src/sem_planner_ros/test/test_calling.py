"""A goal whose acceptance is lost, as Fast DDS loses replies to clients it has not yet found."""

import subprocess
import sys

from sem_msgs.action import GoHome

from sem_planner_ros.client import connected
from sem_planner_ros.supervisor import private_domain
from sem_ros_util.calling import wait_for

SERVER = """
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


def test_the_true_result_comes_though_the_reply_was_lost(children):
    with private_domain(), connected() as client:
        children.append(subprocess.Popen([sys.executable, "-c", SERVER]))
        assert wait_for(client.home.ready, 60)
        assert client.home.result(GoHome.Goal(), 30).error_msg == "done once"

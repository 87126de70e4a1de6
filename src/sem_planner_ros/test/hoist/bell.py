from sem_msgs.msg import WorldState

from sem_planner_ros.graph_node import GraphNode, run_node


class Bell(GraphNode):
    height = 0.0

    def __init__(self):
        super().__init__("bell")
        self.create_subscription(WorldState, "world_state", self.on_state, 10)

    def on_state(self, message):
        self.height = self.messages.state(message.scene)["z"][0]

    def problem(self):
        return "ringing" if self.height > self.options.ring_above else ""


if __name__ == "__main__":
    run_node(Bell)

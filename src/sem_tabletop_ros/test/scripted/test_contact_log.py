"""How the twin divides its contacts among steps."""

import numpy as np
from sem_msgs.msg import Progress, Step, WorldState

from sem_ros_util.node import ThreadedNode
from sem_tabletop import State, Workcell
from sem_tabletop.sim.live import LivePhysics
from sem_tabletop.sim.snapshot import Bodies
from sem_tabletop_ros.scenes import scene_message
from sem_tabletop_ros.twin.contacts import ContactLog


def test_a_step_may_not_touch_what_an_earlier_one_handled_though_the_arm_stays_out(stage):
    scene = State((0, 1), ("red", "red"), np.array([[0.4, -0.1, 0.02], [0.5, -0.1, 0.02]]))
    node = ThreadedNode("twin")
    node.cell = Workcell.load()
    physics = LivePhysics(node.cell, scene, Bodies.of(scene))
    log = ContactLog(node, node.cell, physics)
    log._on_state(WorldState(scene=scene_message(scene)))
    physics.touches = {("leftfinger_stalk", "block0"): 1}
    progress = Progress()
    progress.plan.steps = [Step(skill="pick_place", params=[k, 0.4, -0.3, -0.1]) for k in (0, 1)]
    for index in (0, 0, 1):
        progress.running_step = index
        log._on_progress(progress)
        log.note_tick(at_home=False, arrived=False)
        log.note_tick(at_home=False, arrived=True)
    node.destroy_node()
    assert log.unplanned() == ["leftfinger_stalk and block0, in step 2"]

# The arm's limits: for each joint the tighter of the Panda's and the FR3's, so that one motion suits
# both. Radians, seconds and newton metres. A workcell's `joint_limits` can narrow the positions.
position_low: [-2.7437, -1.7628, -2.8973, -3.0421, -2.8065, 0.5445, -2.8973]
position_high: [2.7437, 1.7628, 2.8973, -0.1518, 2.8065, 3.7525, 2.8973]
velocity: [2.175, 2.175, 2.175, 2.175, 2.61, 2.61, 2.61]
acceleration: [10.0, 7.5, 10.0, 10.0, 10.0, 10.0, 10.0]
torque: [87.0, 87.0, 87.0, 87.0, 12.0, 12.0, 12.0]

# The Franka FR3, which has the Panda's geometry. Each limit is the tighter of the two arms', so that
# one motion suits both. Radians, seconds and newton metres.
urdf: package://example-robot-data/robots/panda_description/urdf/panda.urdf
flange: panda_link8
rename: [panda_, ""]
driver: franka
posture: [0, 0, 0, -2.2, 0, 2.2, -0.7853981633974483]
position_low: [-2.7437, -1.7628, -2.8973, -3.0421, -2.8065, 0.5445, -2.8973]
position_high: [2.7437, 1.7628, 2.8973, -0.1518, 2.8065, 3.7525, 2.8973]
acceleration: [10.0, 7.5, 10.0, 10.0, 10.0, 10.0, 10.0]
# The controller has no feed-forward, so it lags as it accelerates.
planned_acceleration: [6.0, 4.8, 6.0, 6.5, 7.5, 7.5, 8.0]
slowing:
  gain: [12, 5.17, 7, 8, 34, 11, 34]
  offset: [0.3, 0.2, 0.2, 0.3, 0.35, 0.35, 0.35]
# The gains of franka_controllers.yaml. The friction was identified for the FR3 of MuJoCo Menagerie.
impedance:
  stiffness: [600, 600, 600, 600, 250, 150, 50]
  damping: [30, 30, 30, 30, 10, 10, 5]
  clamp: [20, 25, 20, 20, 5, 6, 4]
  friction: [1.137, 1.137, 1.137, 1.137, 0.763, 0.44, 0.248]

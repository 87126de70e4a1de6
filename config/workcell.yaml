# Metres and kilograms in the robot's base frame.
format: 1
home: [0.44, 0.20, 0.17]   # the hand's tool centre point, pointing down, between goals
bin_penalty: 0.3           # added to a skill's cost when the hand enters the bin

table:
  x: [0.16, 0.72]
  y: [-0.22, 0.42]
  z: 0.0
  work_x: [0.30, 0.58]     # where block centres count as "on the table"
  work_y: [-0.22, 0.10]
  friction: 0.4

grid:                      # start positions of generated scenes
  x: [0.345, 0.44, 0.535]
  y: [-0.17, -0.105, -0.04, 0.025]
  noise: 0.007

tray:                      # lies on the table against two stops, open towards the bin
  x: [0.27, 0.61]
  y: [0.10, 0.25]
  thickness: 0.005
  rim: 0.01
  handle: [0.44, 0.275, 0.035]
  mass: 0.15
  friction: 0.35

bin:                       # inner faces; hinged along the far (low y) edge of its floor
  x: [0.22, 0.66]
  y: [-0.71, -0.23]
  z: [-0.14, -0.005]
  wall: 0.008
  handle: [0.185, -0.36, 0.02]
  mass: 0.6
  friction: 0.25

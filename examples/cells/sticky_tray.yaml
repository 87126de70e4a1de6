# The shipped cell with a tray that blocks do not slide off: for --true-workcell.
home: [0.44, 0.20, 0.17]
table: {x: [0.16, 0.72], y: [-0.22, 0.42], z: 0.0}
tray: {x: [0.27, 0.61], y: [0.10, 0.25], handle: [0.44, 0.275, 0.035], friction: 0.9}
bin:
  x: [0.22, 0.66]
  y: [-0.71, -0.23]
  z: [-0.14, -0.005]
  handle: [0.185, -0.36, 0.02]

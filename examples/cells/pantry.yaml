# A counter with a shelf on its right, and a turned crate on its left.
format: 3
home: [0.40, 0.0, 0.34]
fixtures:
  counter: {kind: table, x: [0.24, 0.74], y: [-0.30, 0.26], z: 0.0, work_x: [0.33, 0.68]}
  pantry: {kind: shelf, x: [0.12, 0.62], y: [-0.64, -0.44], z: [0.10, 0.42], open: +y}
  crate: {kind: bin, x: [0.10, 0.54], y: [0.35, 0.63], z: [-0.09, 0.0], yaw: -0.2}

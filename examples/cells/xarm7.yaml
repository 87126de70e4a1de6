# The example kitchen with an arm that is known only by its URDF.
format: 4
robot:
  arm:
    urdf: package://example-robot-data/robots/xarm_description/urdf/xarm7.urdf
    flange: link_eef
  gripper: robotiq_2f85
home: [0.40, 0.0, 0.34]
bin_penalty: 0.3
fixtures:
  counter: {kind: table, x: [0.22, 0.76], y: [-0.31, 0.33], z: 0.0, work_x: [0.32, 0.70]}
  crate: {kind: bin, x: [0.12, 0.58], y: [-0.62, -0.33], z: [-0.08, 0.0]}
  waste: {kind: bin, x: [-0.46, -0.10], y: [-0.60, -0.28], z: [-0.13, 0.0], discards: true}
  rack: {kind: shelf, x: [0.08, 0.66], y: [0.46, 0.66], z: [0.12, 0.43], open: -y}

# The Franka Hand. Metres and radians.
urdf: package://example-robot-data/robots/panda_description/urdf/panda.urdf
palm: panda_hand
pads: [panda_leftfinger, panda_rightfinger]
rename: [panda_, ""]
driver: franka
turn: -0.7853981633974483
tcp: 0.1034
# Two boxes stand for the URDF's four in the left finger, and mirrored in the right.
finger:
  pad: {position: [0, 0.0076, 0.04525], size: [0.0175, 0.0152, 0.0185]}
  stalk: {position: [0, 0.014, 0.018], size: [0.0175, 0.012, 0.036]}

# The Robotiq 2F-85 on its coupling. Metres and radians.
urdf: package://airo_models/grippers/robotiq_2f_85/urdf/robotiq_2f_85.urdf
palm: base_link_inertia
pads: [right_inner_finger_pad, left_inner_finger_pad]
rename: ["", robotiq_85_]
driver: parallel
standoff: 0.011
turn: -1.5707963267948966
# The pads swing 13 mm forwards as they close, and end as far beyond this point as the Franka's do.
tcp: 0.1535
pad_inset: 0.003175
# What its driver calls the driven joint, which goes from zero to this as the fingers close.
joint: robotiq_85_left_knuckle_joint
closed: 0.7929

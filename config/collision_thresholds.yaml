# External loads at which the robot reports contact, and at which it stops with a reflex.
# Torques are Nm at joints 1 to 7. Forces are N along, then Nm about, the hand's x, y and z.
format: 1
contact_torques: [10, 12, 10, 10, 4, 4, 3]
reflex_torques: [18, 22, 18, 18, 10, 10, 8]
contact_forces: [20, 20, 20, 8, 8, 8]
reflex_forces: [40, 40, 40, 15, 15, 15]

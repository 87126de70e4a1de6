goal:
  - {object: tote0, at: g25}
  - {object: tote1, at: g25}
always:
  - {object: robot, battery: [10, 100]}

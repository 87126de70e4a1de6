blocks:
- id: 0
  color: red
  position: [0.565, -0.016, 0.03]
  yaw: -0.784
  size: [0.048, 0.049, 0.025]
- id: 1
  color: red
  position: [0.567, -0.014, 0.009]
  yaw: 0.739
  size: [0.046, 0.044, 0.018]
- id: 2
  color: red
  position: [0.682, -0.176, 0.02]
  yaw: 1.493
  size: [0.033, 0.046, 0.041]
- id: 3
  color: green
  position: [0.685, -0.136, 0.023]
  yaw: -0.078
  size: [0.046, 0.046, 0.046]
- id: 4
  color: green
  position: [0.598, 0.014, 0.018]
  yaw: 0.739
  size: [0.035, 0.035, 0.035]
- id: 5
  color: green
  position: [0.643, -0.088, 0.021]
  yaw: -0.11
  size: [0.043, 0.043, 0.043]
obstacles:
- position: [0.075, -0.254, 0.095]
  yaw: -1.986
  size: [0.009, 0.009, 0.79]
- position: [0.075, -0.254, 0.51]
  yaw: -1.986
  size: [0.1, 0.04, 0.04]
- position: [0.376, -0.077, 0.007]
  yaw: 1.761
  size: [0.064, 0.15, 0.014]

blocks:
- id: 0
  color: red
  position: [0.44, -0.4, -0.12]
- id: 1
  color: red
  position: [0.54, -0.3, -0.12]
obstacles:
- position: [0.44, -0.12, 0.009]
  size: [0.2, 0.14, 0.018]

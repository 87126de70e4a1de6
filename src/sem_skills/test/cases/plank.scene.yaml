blocks:
- {id: 0, color: green, position: [0.45, -0.05, 0.02]}
- {id: 1, color: red, position: [0.4985, -0.05, 0.0295], size: [0.08, 0.03, 0.015], tilt: 0.61}

# The default of `sem learn` in a cell with a shelf: as `cell`, but among everyday objects too.
start_from: shipped
adapt: 16
until: {minutes: 2, problems: 12, success: 0.9}
scenes:
  groceries: 0.85
  meshes: 0.3
  scattered: 0.6
  messy: 1
  variation: 1
seeding: {states: 200, params: 2}
collection: {states: 1, paths: 1, doubtful_paths: 1}
training: {epochs: 200, max_steps: 1800, fine_tune_rate: 0.001}

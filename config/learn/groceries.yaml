# The default of `sem learn` in a cell with a shelf: everyday objects as well as blocks.
until: {minutes: 9, problems: 16, success: 0.9}
scenes:
  groceries: 0.85
  scattered: 0.6
  messy: 1
  variation: 1
seeding: {states: 130, params: 2}
collection: {states: 3, paths: 1, doubtful_paths: 1}
training: {architecture: objects, epochs: 400, max_steps: 1500}

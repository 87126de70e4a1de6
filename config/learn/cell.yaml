# The default of `sem learn`. With no schedule, it learns every skill that the cell allows.
until: {minutes: 8, problems: 24, success: 0.9}
scenes:
  blocks:
    - {red: 3, green: 3}
    - {red: 5, green: 4}
    - {red: 2, green: 2}
  scattered: 0.5
  messy: 1
  variation: 1
seeding: {states: 200, params: 2}
collection: {states: 4, paths: 1, doubtful_paths: 1}
training: {epochs: 400, max_steps: 1800}

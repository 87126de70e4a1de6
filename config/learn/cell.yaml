# The default of `sem learn`. It adapts the shipped models to the cell, and learns any new skill.
start_from: shipped
adapt: 20
until: {minutes: 2, problems: 12, success: 0.9}
scenes:
  blocks:
    - {red: 3, green: 3}
    - {red: 5, green: 4}
    - {red: 2, green: 2}
  scattered: 0.5
  messy: 0.7
  variation: 1
seeding: {states: 200, params: 2}
collection: {states: 1, paths: 1, doubtful_paths: 1}
training: {epochs: 200, max_steps: 1800, fine_tune_rate: 0.001}

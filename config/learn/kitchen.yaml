# Makes the kitchen's shipped models. See docs/training.md for every setting.
rounds: 2
until: {minutes: 60, problems: 32, success: 0.97}
schedule:
  - round: 0
    skills: [pick_place, retrieve, stack, separate, pour, stand_up]
    tasks: [groceries, scraps, red to rack]
scenes:
  groceries: 0.85
  scattered: 0.6
  messy: 1
  variation: 1
seeding: {states: 400, params: 2}
collection: {states: 16, paths: 1, doubtful_paths: 1, probes: 300}
training: {architecture: objects, epochs: 300, max_steps: 3500}

# Makes the shipped models. See docs/training.md for every setting.
seed: 0
rounds: 2
until: {minutes: 30, problems: 60, success: 0.9}
schedule:
  - round: 0
    skills: [pick_place, tray_slide, tray_sweep, bin_tilt, retrieve, stack, separate]
    tasks: [A, C]
scenes:
  blocks:
    - {red: 3, green: 3}
    - {red: 5, green: 5}
    - {red: 3, green: 3}
    - {red: 1, green: 2}
  scattered: 0.5
  messy: 0.8
  variation: 1
seeding: {states: 360, params: 2}
collection: {states: 10, paths: 1, doubtful_paths: 1, probes: 1500}
training: {epochs: 250, max_steps: 3000}

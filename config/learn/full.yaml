# Makes the shipped models. See docs/training.md for every setting.
seed: 0
rounds: 6
schedule:
  - {round: 0, skills: [pick_place], tasks: [A, C]}
  - {round: 1, skills: [tray_slide]}
  - {round: 2, skills: [tray_sweep]}
  - {round: 3, skills: [bin_tilt]}
scenes:
  blocks:
    - {red: 3, green: 3}
    - {red: 6, green: 6}
    - {red: 3, green: 3}
    - {red: 1, green: 2}
seeding: {states: 360, params: 2}
collection: {states: 6, paths: 3, doubtful_paths: 2}
training: {epochs: 200, max_steps: 1800}
evaluation: {tasks: [A, B, C, D], episodes: 2}

# All four skills, roughly, in a few minutes. See docs/training.md for every setting.
seed: 0
rounds: 5
schedule:
  - {round: 0, skills: [pick_place], tasks: [A, C]}
  - {round: 1, skills: [tray_slide]}
  - {round: 2, skills: [tray_sweep]}
  - {round: 3, skills: [bin_tilt]}
seeding: {states: 130, params: 2}
collection: {states: 3, paths: 2, doubtful_paths: 1}
training: {epochs: 1000, max_steps: 2000}
evaluation: {tasks: [A, B, C, D], episodes: 2}

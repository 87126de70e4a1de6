# All four skills, roughly, in a few minutes. See examples/learning.yaml for every setting.
seed: 0
rounds: 4
schedule:
  - {round: 0, skills: [pick_place], tasks: [A, C]}
  - {round: 1, skills: [tray_slide]}
  - {round: 2, skills: [tray_sweep]}
  - {round: 3, skills: [bin_tilt]}
seeding: {states: 60, params: 2}
collection: {states: 1, paths: 2, doubtful_paths: 1}
training: {epochs: 1000, max_steps: 700, batch: 48}
evaluation: {tasks: [B, C], episodes: 2}

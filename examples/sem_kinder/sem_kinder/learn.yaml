# sem learn --world stick-button-5 --out DIR. The models serve the other numbers of buttons.
rounds: 3
until: {success: 1, problems: 80, minutes: 60}
schedule:
  - {round: 0, skills: [drive_to, grasp_stick, point_at], tasks: [press_all]}
seeding: {states: 700, params: 2}
collection: {states: 16, paths: 2, doubtful_paths: 1, probes: 1500}
training: {epochs: 250, max_steps: 3500, jitter: 0.02, weight_decay: 0.3}

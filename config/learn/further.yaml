# Goes on from the shipped models, with more data for the skills that need the most.
seed: 1
start_from: shipped
rounds: 3
until: {problems: 40, success: 0.9}
schedule:
  - {round: 0, skills: [reposition], tasks: [kit]}
  - {round: 1, tasks: [groceries, scraps, red to rack, A, C]}
  - {round: 2}  # so that it does not stop early
scenes:
  cells: 1
  groceries: 0.6
  meshes: 0.3
  blocks:
    - {red: 3, green: 3}
    - {red: 5, green: 5}
    - {red: 3, green: 3}
    - {red: 1, green: 2}
    - {red: 1}
  scattered: 0.55
  messy: 0.8
  variation: 1
seeding:
  params: 3
  states_of: {pick_place: 1300, reposition: 900, tray_slide: 700, tray_sweep: 450, bin_tilt: 600}
collection: {states: 6, paths: 1, doubtful_paths: 1, probes: 500}
training: {epochs: 300, max_steps: 3500}

# Learns every skill from nothing, in generated cells. See examples/learning.yaml for every setting.
seed: 0
rounds: 3
until: {minutes: 90, problems: 40, success: 0.9}
schedule:
  - round: 0
    skills: [pick_place, tray_slide, tray_sweep, bin_tilt, retrieve, stack, separate, pour, stand_up,
             reposition]
    tasks: [groceries, scraps, red to rack, A, C, kit]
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
# What the first two do depends on friction, and the third meets many shapes: they take more data.
seeding: {states: 280, params: 3, states_of: {tray_slide: 700, bin_tilt: 600, reposition: 600}}
collection: {states: 6, paths: 1, doubtful_paths: 1, probes: 500}
training: {epochs: 300, max_steps: 3500}

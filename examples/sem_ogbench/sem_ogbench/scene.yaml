# sem learn --world ogbench-scene --out DIR. Tasks 4 and 5 are never trained on.
rounds: 2
schedule:
  - {round: 0, skills: [move_cube, press, slide_drawer, slide_window], tasks: [task1, task2, task3]}
seeding: {states: 750, params: 1}
collection: {states: 6, paths: 2, doubtful_paths: 2}
training: {epochs: 500, max_steps: 4000}

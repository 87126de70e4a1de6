# sem learn --world ogbench-cube-triple --out DIR. The models serve the other numbers of cubes.
rounds: 2
schedule:
  - {round: 0, skills: [move_cube], tasks: [task1, task2, task3, task4, task5]}
seeding: {states: 800, params: 2}
collection: {states: 8, paths: 3, doubtful_paths: 2}
training: {epochs: 400, max_steps: 6000}

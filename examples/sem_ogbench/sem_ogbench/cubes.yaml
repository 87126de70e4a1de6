# sem learn --world ogbench-cube-quadruple --out DIR. The models serve the other numbers of cubes.
rounds: 3
until: {success: 1, problems: 30, minutes: 60}
seeding: {states: 500, params: 2}
collection: {states: 0, probes: 600}
training: {epochs: 400, max_steps: 5000}

# sem learn --world ogbench-scene --out DIR
rounds: 3
until: {success: 1, problems: 30, minutes: 60}
seeding: {states: 300, params: 1}
collection: {states: 0, probes: 700}
training: {epochs: 400, max_steps: 2500}

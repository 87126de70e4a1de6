# sem learn --world obstruction-4 --out DIR. The models serve the other numbers of obstructions.
rounds: 3
until: {success: 1, problems: 60, minutes: 60}
seeding: {states: 500, params: 2}
collection: {states: 0, probes: 1500}
training: {max_steps: 6000, jitter: 0.001, sparsity: 0}

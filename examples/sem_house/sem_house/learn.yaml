rounds: 1
seeding: {states: 500, params: 1}
training: {max_steps: 1500}

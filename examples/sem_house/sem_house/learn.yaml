rounds: 1
seeding: {states: 500, params: 1}

# Adds push to the shipped models.
rounds: 2
start_from: shipped
schedule:
  - {round: 0, skills: [push], tasks: [front_row]}
scenes: {scattered: 0.2}
seeding: {states: 150, params: 3}
collection: {states: 6, paths: 2}
training: {epochs: 1000, max_steps: 1500}
evaluation: {tasks: [front_row], episodes: 5}

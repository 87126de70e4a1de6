# Adds to the shipped models: the default of the learn action. Name new skills in the goal, or
# copy this file and list them under `schedule`.
rounds: 2
start_from: shipped
schedule:
  - {round: 0, tasks: [A, C]}
scenes:
  blocks:
    - {red: 3, green: 3}
    - {red: 6, green: 6}
    - {red: 3, green: 3}
seeding: {states: 150, params: 2}
collection: {states: 3, paths: 3}
training: {epochs: 500, max_steps: 1500}

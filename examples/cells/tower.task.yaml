goal:
  - {ids: [0], on: 1}
  - {ids: [1], on: 2}
  - {ids: [2], on: 3}

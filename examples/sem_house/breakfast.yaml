goal:
  - {object: soda0, at: table}
  - {object: bread0, at: [table, desk]}
  - not: {object: fridge, open: 1}

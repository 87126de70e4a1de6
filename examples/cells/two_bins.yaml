# A bin on either side of the bench.
format: 2
home: [0.42, 0.0, 0.25]
fixtures:
  bench: {kind: table, x: [0.20, 0.70], y: [-0.22, 0.22], z: 0.0}
  scrap: {kind: bin, x: [0.25, 0.60], y: [-0.50, -0.24], z: [-0.08, 0.0]}
  keep: {kind: bin, x: [0.25, 0.60], y: [0.24, 0.50], z: [-0.05, 0.02]}

# A bench with a bin on its left, and no tray.
format: 2
home: [0.42, -0.05, 0.25]
fixtures:
  bench: {kind: table, x: [0.20, 0.70], y: [-0.32, 0.20], z: 0.0}
  scrap: {kind: bin, x: [0.25, 0.60], y: [0.22, 0.48], z: [-0.06, 0.0]}

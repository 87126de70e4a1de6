# A bench with a raised shelf, a bin and a post.
format: 2
home: [0.40, 0.0, 0.25]
fixtures:
  bench: {kind: table, x: [0.20, 0.70], y: [-0.30, 0.25], z: 0.0}
  shelf: {kind: table, x: [0.30, 0.55], y: [0.30, 0.45], z: 0.06}
  scrap: {kind: bin, x: [0.25, 0.60], y: [-0.58, -0.32], z: [-0.08, 0.0]}
  post: {kind: obstacle, x: [0.62, 0.66], y: [0.26, 0.30], z: [0.0, 0.5]}
regions:
  left_half: {of: bench, y: [0.0, 0.25]}

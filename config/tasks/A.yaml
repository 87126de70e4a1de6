# All blocks in the bin.
goal:
  - {region: bin}

# All blocks in the far half of the bin.
goal:
  - {region: far_bin}

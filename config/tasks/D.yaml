# Red blocks in the far half of the bin, the rest on the table.
goal:
  - {color: red, region: far_bin}
  - {region: table}

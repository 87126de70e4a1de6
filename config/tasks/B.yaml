# Red blocks in the bin, the rest on the table.
goal:
  - {color: red, region: bin}
  - {region: table}

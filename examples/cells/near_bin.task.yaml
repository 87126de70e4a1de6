goal:
  - {color: red, region: near_bin}
  - {region: table}

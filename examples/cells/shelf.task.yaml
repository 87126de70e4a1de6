goal:
  - {color: red, region: scrap}
  - {color: green, region: shelf}

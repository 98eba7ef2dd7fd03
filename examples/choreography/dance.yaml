defaults:
  preset: crazyflie
  follow: dance.csv
robots: [{name: red}, {name: green}, {name: blue}, {name: gold}]
obstacles:
  - {type: cylinder, center: [1.3, 1.3], radius: 0.15}   # a lighting stand
bounds: {min: [-3, -3, 0.5], max: [3, 3, 2.5]}

defaults:
  preset: crazyflie
  follow: dance.csv
robots: [{name: cf1}, {name: cf2}, {name: cf3}, {name: cf4}]
obstacles:
  - {type: cylinder, center: [1.1, 1.1], radius: 0.15}   # a lighting stand
bounds: {min: [-3, -3, 0.5], max: [3, 3, 2.5]}

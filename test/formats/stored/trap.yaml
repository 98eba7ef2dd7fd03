defaults: {radius: 0.3, max_speed: 1, max_accel: 2}
duration: 30
robots:
  - {name: a, start: [0, 0], goal: [3, 0]}
obstacles:
  - {type: box, center: [1.2, 0], size: [0.2, 3]}
  - {type: box, center: [0, 1.4], size: [2.6, 0.2]}
  - {type: box, center: [0, -1.4], size: [2.6, 0.2]}

defaults: {preset: crazyflie}
robots:
  - {name: a, start: [0, 0, 0], via: [{at: [1, 0, 1], time: 4, hold: 1}], goal: [2, 0, 0]}
  - {name: b, preset: turtlebot3, start: [0, 2], goal: [0.5, 2]}

defaults: {preset: crazyflie}
planner: {method: tube}
robots: [{start: [0, 0, 1]}, {start: [0, 1, 1]}]
goals: [[6, 0, 1], [6, 1, 1]]
obstacles:
  - {type: cylinder, center: [3, 0.5], radius: 0.4}

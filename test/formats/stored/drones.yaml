defaults: {preset: crazyflie}
bounds: {min: [-3, -3, 0.3], max: [3, 3, 2.5]}
robots:
  - {name: cf1, start: [-2, 0, 1], goal: [2, 0, 1], start_yaw: 0, goal_yaw: 1}
  - {name: cf2, start: [2, 0, 1], goal: [-2, 0, 1.5], start_velocity: [-0.5, 0, 0]}
obstacles:
  - {type: sphere, center: [0, 0.3, 1], radius: 0.3}
  - {type: cylinder, center: [1, -1, 1], radius: 0.2, height: 2}

format: 1
bounds: {min: [-3.0, -3.0, 0.3], max: [3.0, 3.0, 2.5]}
defaults: {radius: 0.15, model: quadrotor, margin: 0.05, downwash: 2.0, max_speed: 1.7, max_accel: 3.0}
robots:
  - {name: cf1, start: [-2.0, 0.0, 1.0], goal: [2.0, 0.0, 1.0], start_yaw: 0.0, goal_yaw: 1.0}
  - {name: cf2, start: [2.0, 0.0, 1.0], goal: [-2.0, 0.0, 1.5], start_velocity: [-0.5, 0.0, 0.0]}
obstacles:
  - {type: sphere, center: [0.0, 0.3, 1.0], radius: 0.3}
  - {type: cylinder, center: [1.0, -1.0, 1.0], radius: 0.2, height: 2.0}

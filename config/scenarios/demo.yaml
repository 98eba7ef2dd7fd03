# Eight drones change places among pillars, a crate and a ball.
bounds: {min: [-5, -5, 0.3], max: [5, 5, 2.5]}
defaults: {model: quadrotor, radius: 0.15, margin: 0.05, downwash: 2.0, max_speed: 1.7, max_accel: 3.0}
robots:
  - {name: cf1, start: [4, 0, 1.2], goal: [-4, 0, 1.2]}
  - {name: cf2, start: [2.8, 2.8, 1.2], goal: [-2.8, -2.8, 1.2]}
  - {name: cf3, start: [0, 4, 1.2], goal: [0, -4, 1.2]}
  - {name: cf4, start: [-2.8, 2.8, 1.2], goal: [2.8, -2.8, 1.2]}
  - {name: cf5, start: [-4, 0, 1.2], goal: [4, 0, 1.2]}
  - {name: cf6, start: [-2.8, -2.8, 1.2], goal: [2.8, 2.8, 1.2]}
  - {name: cf7, start: [0, -4, 1.2], goal: [0, 4, 1.2]}
  - {name: cf8, start: [2.8, -2.8, 1.2], goal: [-2.8, 2.8, 1.2]}
obstacles:
  - {type: cylinder, center: [2, 0.1, 1.5], radius: 0.35, height: 3}
  - {type: cylinder, center: [-1.4, 1.5, 1.5], radius: 0.3, height: 3}
  - {type: cylinder, center: [0.1, -2.1, 1.5], radius: 0.3, height: 3}
  - {type: box, center: [-1.7, -1.4, 0.7], size: [0.8, 0.8, 1.4]}
  - {type: sphere, center: [1.1, 1.7, 1.3], radius: 0.5}

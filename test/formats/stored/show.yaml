defaults: {model: quadrotor, radius: 0.2, max_speed: 2, max_accel: 2}
robots: [{name: a, start: [0, 0, 0]}, {name: b, start: [1, 0, 0]}]
formations:
  - {points: [[0, 0, 1], [1, 1, 1]], hold: 1, colours: [[255, 0, 0], [0, 0, 255]]}

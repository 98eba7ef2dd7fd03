# Four TurtleBot3s cross a room. Each hears only its two neighbours in a ring.
planner: {method: decentralized, graph: ring}
defaults: {preset: turtlebot3}
robots:
  - {name: tb1, start: [0, 0], goal: [2, 1.8]}
  - {name: tb2, start: [0, 0.6], goal: [2, 1.2]}
  - {name: tb3, start: [0, 1.2], goal: [2, 0.6]}
  - {name: tb4, start: [0, 1.8], goal: [2, 0]}

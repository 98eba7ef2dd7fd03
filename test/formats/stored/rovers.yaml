defaults: {preset: turtlebot3}
robots:
  - {name: tb1, start: [0, 0], goal: [1.5, 0], goal_yaw: 1.57}
  - {name: tb2, start: [1.5, 0], goal: [0, 0], start_yaw: 3.14}

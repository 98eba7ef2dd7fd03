map: map.yaml
jobs: orders.csv
defaults: {preset: turtlebot3, margin: 0.05}
robots:
  - {name: tb1, start: [9.2, 0.7], start_yaw: 3.14}
  - {name: tb2, start: [9.2, 2.25], start_yaw: 3.14}
  - {name: tb3, start: [9.2, 3.85], start_yaw: 3.14}
  - {name: tb4, start: [9.2, 5.3], start_yaw: 3.14}

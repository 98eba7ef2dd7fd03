# For planner.launch.py and robot.launch.py, as params:=. Each node takes what it knows.
/**:
  ros__parameters:
    backend: auto
    timeout: 0.6  # s; the same on every node. Raise it, and the margins, on a poor network.
    rate: 20.0
    odometry_timeout: 0.3
    takeoff_height: 1.0
    land_height: 0.0

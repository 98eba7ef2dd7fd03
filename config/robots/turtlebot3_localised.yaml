# A TurtleBot3 on a map, with AMCL or slam_toolbox giving the transform from map to odom.
/**:
  ros__parameters:
    least_margin: 0.05  # a cell of the usual map; localisation does no better
    stamped_command: true  # until its driver is found; Humble's takes Twist
    command_step: 0.01
    watchdog: true  # its driver keeps the last command for ever
    full_charge: 100.0
    response_time: 0.15  # a guess; measure yours

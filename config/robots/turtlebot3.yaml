# A TurtleBot3 on wheel odometry alone, switched on at its start pose.
/**:
  ros__parameters:
    origin_at: start
    stamped_command: true  # until its driver is found; Humble's takes Twist
    command_step: 0.01
    watchdog: true  # its driver keeps the last command for ever
    full_charge: 100.0
    response_time: 0.15  # a guess; measure yours

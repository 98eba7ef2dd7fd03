# A TurtleBot3 on wheel odometry, started in the robot's namespace at its start pose.
/**:
  ros__parameters:
    pose_topic: odom
    twist_frame: body
    origin_at: start
    command_topic: cmd_vel
    stamped_command: true  # false on Humble
    command_frame: body
    response_time: 0.15  # a guess; measure yours

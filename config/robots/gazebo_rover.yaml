# The generated Gazebo rover. Its odometry is the true pose, not the wheels'.
/**:
  ros__parameters:
    twist_frame: body
    command_frame: body
    response_time: 0.06

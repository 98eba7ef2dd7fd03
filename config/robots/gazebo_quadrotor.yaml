# The generated Gazebo quadrotor: world pose and body twist in, body twist out, tilt included.
/**:
  ros__parameters:
    twist_frame: body
    command_frame: body
    response_time: 0.17
    dead_time: 0.13  # it must tilt first

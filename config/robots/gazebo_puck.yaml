# The generated Gazebo puck, which takes up a velocity at once.
/**:
  ros__parameters:
    twist_frame: body
    command_frame: body
    response_time: 0.05

# PX4 or ArduCopter through MAVROS, started with namespace:=<robot>/mavros.
/**:
  ros__parameters:
    driver: mavros
    pose_topic: mavros/local_position/odom
    best_effort: true  # a reliable subscriber hears nothing
    twist_frame: body
    origin_at: below_start  # its zero is where it was powered on; outdoors, set geodetic_origin
    response_time: 0.3
    driver_timeout: 1.0  # PX4's COM_OF_LOSS_T; set ArduCopter's GUID_TIMEOUT to the same
    battery_topic: mavros/battery
    # This says where MAVROS is. Velocities go there only with `driver: velocity`.
    command_topic: mavros/setpoint_velocity/cmd_vel
    stamped_command: true
    command_frame: world  # MAVROS's default mav_frame takes east, north, up
    command_frame_id: map

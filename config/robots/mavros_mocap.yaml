# PX4 or ArduCopter through MAVROS, whose estimator is fed by motion capture in the scenario's frame.
/**:
  ros__parameters:
    driver: mavros
    pose_topic: mavros/local_position/odom
    origin_at: world
    response_time: 0.3
    driver_timeout: 1.0  # PX4's COM_OF_LOSS_T; set ArduCopter's GUID_TIMEOUT to the same
    battery_topic: mavros/battery

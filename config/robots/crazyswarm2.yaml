# A Crazyflie through Crazyswarm2's server. With use_sim_time, poses come from its simulator's /tf.
/**:
  ros__parameters:
    driver: crazyswarm2
    pose_topic: pose
    origin_at: world  # start, for a Crazyflie that has only a Flow deck
    command_topic: cmd_full_state
    response_time: 0.15
    driver_timeout: 0.5  # the firmware's
    low_voltage: 3.1

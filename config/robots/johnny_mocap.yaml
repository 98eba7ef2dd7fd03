# Johnny under motion capture. Change pose_topic to suit your system.
/**:
  ros__parameters:
    pose_type: pose
    pose_topic: "/vrpn_mocap/{robot}/pose"
    best_effort: true
    origin_at: world
    command_topic: cmd_vel
    command_frame: body
    watchdog: true  # false if its firmware stops without commands
    response_time: 0.15  # a guess; measure yours

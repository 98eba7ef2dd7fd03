"""One robot alone: its limits, braking, pads, jerk, yaw and timing."""

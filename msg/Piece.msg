# A Bezier curve in x, y, z and unwrapped yaw, of degree 7 at most.
float64 duration
float64[] control_points  # x, y, z and yaw of each point in turn

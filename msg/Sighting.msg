# One scan of a robot that has a map, for the planner. Points are x, y and z in turn, in the world.
float32[3] origin  # of the rays
float32[] ends  # of all rays; the space before each is free
float32[] unmapped  # those on something that stands still, and is neither on the map nor a robot

"""Following a trajectory safely. Nothing here knows of ROS."""

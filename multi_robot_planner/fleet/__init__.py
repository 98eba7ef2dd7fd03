"""Running a fleet: changing plans together, and answering faults. Nothing here knows of ROS."""

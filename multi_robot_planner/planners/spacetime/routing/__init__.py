"""One robot's route: a path with rounded corners, and the exact speed along it."""

"""What the ground station has heard, and where each robot and obstacle can be."""

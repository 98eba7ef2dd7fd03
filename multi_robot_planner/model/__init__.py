"""Scenarios, robots, obstacles, trajectories and plans."""

"""Bending trajectories between separating planes."""

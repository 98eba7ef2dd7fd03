"""Whole missions: waypoints and formations."""

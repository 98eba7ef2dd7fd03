"""Simulated robots, flown by the real controllers."""

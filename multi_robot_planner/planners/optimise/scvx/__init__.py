"""Successive convexification for one unicycle."""

"""Curves, shapes, distances, and finding what is near."""

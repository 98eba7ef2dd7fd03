"""Planners propose; `entry.plan` lets through only what the certifier proves."""

"""Planners propose; `api.plan` lets through only what the certifier proves."""

"""Each robot on its own clock: a certified plan is improved a few robots at a time."""

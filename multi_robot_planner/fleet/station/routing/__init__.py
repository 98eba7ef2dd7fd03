"""New routes for some robots, round the others. It runs on the worker's thread."""

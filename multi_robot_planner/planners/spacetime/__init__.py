"""Who is where and when, one robot's way among them, and planning robots in turn."""

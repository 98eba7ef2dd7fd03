"""Who goes first where two routes meet, and how fast each robot may then go."""

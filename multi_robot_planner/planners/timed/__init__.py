"""Planning on the real clock: round kept robots and moving obstacles, and from moving starts."""

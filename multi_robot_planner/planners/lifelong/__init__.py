"""Planning a few seconds ahead, again and again, for a fleet whose work never ends."""

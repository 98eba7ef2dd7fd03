"""Search in space and time, for where robots must go round things or take turns."""

"""Safe-interval search on a lattice, which finds the way round things and where to wait."""

"""Plans that are made of others. Each is handed the solver of a leg."""

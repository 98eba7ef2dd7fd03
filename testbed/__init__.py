"""What the tests and the benchmarks share: seeded scenarios, and simulated worlds and hardware."""

"""Every target for speed, memory and cost. docs/benchmarks.md has the methods and results."""

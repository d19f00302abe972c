"""Independent versions of the procedures, and runs to feed them, for tests and benchmarks."""

"""Real outside programs for the tests and the benchmarks. Not part of the distribution."""

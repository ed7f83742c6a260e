"""Back-tests, triangle benchmarks and checks of a model against its data."""

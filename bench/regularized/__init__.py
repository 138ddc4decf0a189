"""What the benchmarks of regularised models share."""

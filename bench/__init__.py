"""Benchmarks of fsopt. Run one as `python -m bench.NAME` from the repository root."""

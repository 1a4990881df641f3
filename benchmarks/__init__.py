"""Benchmarks. Each runs its peer in the same process; `python -m benchmarks` runs them all."""

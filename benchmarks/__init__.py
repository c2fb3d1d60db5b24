"""Long runs that print each figure beside its target: `python -m benchmarks.NAME`."""

"""Long studies and timings. Each module is a command: `python -m benchmarks.accuracy --help`."""

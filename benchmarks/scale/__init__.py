"""How sweeps behave as they grow. Each module is a command: `python -m benchmarks.scale.rows`."""

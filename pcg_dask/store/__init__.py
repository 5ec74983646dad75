"""The sweep's Zarr store: its schema, and how it is created, written and opened."""

"""Which rows each resample has."""

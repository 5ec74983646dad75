"""Whole jobs: start-up, storage, speed and disturbed runs."""

"""The table, and the transforms and regressions that precede its correlations."""

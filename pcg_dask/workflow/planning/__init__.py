"""From a table and its options to a plan, and matching a plan to an existing store."""

"""Compiled loops. They allocate nothing and call no BLAS; their callers own the arrays and the decisions."""

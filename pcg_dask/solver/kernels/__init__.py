"""Compiled loops. They allocate nothing and call no BLAS; their callers own the arrays and the decisions.

Numbers in brackets are those of the formulas in docs/methods/pcglasso.md and solver.md.
"""

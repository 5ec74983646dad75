"""Rules that turn a sweep into a network. Nothing here fits the PCGLASSO."""

from pcg_dask.selection.export import check_destination, edges_csv, write_edges
from pcg_dask.selection.options import RULES, check_options
from pcg_dask.selection.result import Selection
from pcg_dask.selection.rules import select

__all__ = ["RULES", "Selection", "check_destination", "check_options", "edges_csv", "select", "write_edges"]

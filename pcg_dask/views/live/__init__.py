"""Views of a run in progress: in a terminal, in a notebook and on the Dask dashboard."""

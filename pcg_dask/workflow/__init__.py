"""The sweep: its plan, tasks and Dask graph, the clusters it runs on, and its progress."""

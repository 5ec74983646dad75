"""The plots of `pcg_dask.plots`. Only these modules import matplotlib, and none changes its settings."""

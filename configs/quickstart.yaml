# A first run, with nothing to download: simulate data from a known graph, recover it, and compare.
#
#     pcg-dask run configs/quickstart.yaml -o quickstart.zarr

simulate:
  graph: hub    # star, hub, ar2, random or scale_free
  p: 30         # variables
  n: 300        # samples
  seed: 0

# For your own table, replace the section above with its path, relative to this file:
# data: my_table.csv

resampling: bootstrap
resamples: 100
seed: 0

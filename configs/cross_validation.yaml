# Choose both the penalty and the diagonal parameter by held-out likelihood, on the chemical analyses of
# 178 wines (Forina and others' data, as shipped with scikit-learn).
#
#     pcg-dask run configs/cross_validation.yaml -o cv.zarr

dataset: wine

c: [0.6, 0.8, 1.0]
n_rho: 20                # a pilot path places the penalties; or list them, as in `rho: [0.05, 0.1]`

resampling: kfold
resamples: 5             # folds
repeats: 2               # shuffle and split twice; for a time series use `contiguous: true` instead

select:
  rule: cv
  one_se: true           # the sparsest fit within one standard error of the best

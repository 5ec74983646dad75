# Stability selection with a bound on false edges, on a real table: 30 measurements of cell nuclei in
# 569 biopsies (Wolberg, Street and Mangasarian's Wisconsin data, as shipped with scikit-learn).
#
#     pcg-dask run configs/stability.yaml -o stability.zarr

dataset: breast_cancer   # or diabetes, wine; for a file, use `data: path`
transform: rank          # areas and their errors are skewed, so fit their Gaussian ranks

resampling: pairs        # complementary half-samples, which the bound needs
resamples: 100           # 50 pairs
seed: 0
tol: 1e-4                # the stationarity residual at which a fit counts as converged

# The rule for the summary. Any other can be tried later, without refitting, with `pcg-dask select`.
select:
  rule: pfer
  pfer: 1                # expect at most one false edge

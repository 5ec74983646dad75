"""The table, and the transforms and regressions that precede its correlations. The steps, in order:

Once, on all rows (`loading/table_steps.py`, then `loading/auto_options.py`):
1. Leave out columns by `max_missing`, then by `min_prevalence`.
2. Take logarithms or centred log-ratios, then differences between consecutive rows.
3. Keep the `most_variable` columns, then leave out rows as `missing` says.
4. Choose the number of lags, then of factors, where the option says "auto".

In each resample, fitted on its rows and applied to the held-out ones (`resample_steps.py`):
5. Replace the values by rank or ordinal scores.
6. Regress out the covariates and each variable's own lags, together.

Then, on its matrix (`correlation/moments.py`):
7. Estimate the correlations, handling any missing values that are left.
8. Take out a composition's totals, then the common factors.
"""

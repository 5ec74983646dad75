"""What the tests of the adjustments share."""

import warnings

import numpy as np
import pandas as pd

import pcg_dask as pcg
from pcg_dask.correlation.moments import moments
from pcg_dask.inference.sample_sizes import sample_sizes
from pcg_dask.loading.load import load_table
from pcg_dask.preprocessing.table_options import TableOptions


def load(data, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pcg.PCGWarning)
        return load_table(data, TableOptions.checked(**options))


def sweep(data, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pcg.PCGWarning)
        return pcg.sweep(data, **{"resamples": 2, "n_rho": 6, "workers": 0, "progress": False} | options)


def independent_n(table, clusters=None):
    return sample_sizes(table, moments(table), clusters).n


def noise(n, p, seed=0):
    return pd.DataFrame(np.random.default_rng(seed).normal(size=(n, p))).add_prefix("x")


def partial_correlations(covariance):
    precision = np.linalg.inv(covariance)
    root = np.sqrt(precision.diagonal())
    return np.eye(len(root)) - precision / np.outer(root, root)


def largest_z(correlation, n):
    """The largest correlation of two variables, in standard errors of independent ones."""
    return abs(correlation - np.eye(len(correlation))).max() * np.sqrt(n)

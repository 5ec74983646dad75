"""Plain recomputations from a sweep's stored matrices, which share no code with the rules."""

import numpy as np


def pairs(network):
    return set(map(frozenset, zip(network.edges["source"], network.edges["target"], strict=True)))


def pairs_where(mask, names):
    names = list(np.asarray(names))
    return {frozenset((names[i], names[j])) for i, j in np.argwhere(np.asarray(mask)) if i < j}


def chosen(network):
    """The sweep at the network's c and rho."""
    return network.sweep.sel(c=network.c, rho=network.rho)


def upper(matrices):
    return np.asarray(matrices)[..., *np.triu_indices(matrices.shape[-1], 1)]


def with_unconverged(ds, where):
    """Return the sweep as it would be had the fits `where` (resample, c, rho) not converged."""
    ds = ds.copy(deep=True)
    ds["status"].values[where] = 1
    converged = ds["status"] == 0
    joined = (ds["precision"] != 0) & (ds["row"] != ds["col"])
    ds["n_fits"] = converged.sum("resample")
    ds["frequency"] = joined.where(converged).mean("resample")
    return ds


def as_format_2(ds):
    """Return the sweep as the second release stored it, without probabilities."""
    attrs = {name: value for name, value in ds.attrs.items() if name != "averaging"}
    return ds.drop_attrs(deep=False).assign_attrs(attrs | {"format_version": 2})

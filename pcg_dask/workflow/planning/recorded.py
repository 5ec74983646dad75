"""The resamples of a stored sweep, drawn again from its seed."""

from __future__ import annotations

from numbers import Integral

import numpy as np
import xarray as xr

from pcg_dask._errors import InputError
from pcg_dask.resampling.draws import Units
from pcg_dask.resampling.schemes import Scheme
from pcg_dask.workflow.planning.permutation import ComparisonSpec
from pcg_dask.workflow.planning.spec import Spec


def spec_of(sweep: xr.Dataset) -> Spec:
    settings = sweep.attrs["settings"]
    return (ComparisonSpec if "sides" in settings else Spec).from_record(settings)


def scheme_of(sweep: xr.Dataset) -> Scheme:
    spec = spec_of(sweep)
    labels = (
        sweep[name].values if name in sweep else None
        for name in ("sample_group", "sample_stratum", "sample_side")
    )
    return spec.scheme(spec, Units(sweep.attrs["n_samples"], *labels))


def stopping_sentence(sweep: xr.Dataset) -> str:
    """Say where and why `resamples="auto"` stopped; nothing for a sweep with a fixed number."""
    if (stop := sweep.attrs.get("stopping")) is None:
        return ""
    outcome = "met" if stop["error"] <= stop["target"] else "not met, and more resamples would hardly help"
    return (
        f"Resampling stopped at {stop['resamples']} resamples, where a rerun would be expected to replace "
        f"{stop['error']:.1%} of the default network's edges (the target of {stop['target']:.0%} was {outcome})."
    )


def resample_rows(sweep: xr.Dataset, resample: int) -> np.ndarray:
    """Return the rows that a resample was fitted on.

    Parameters
    ----------
    sweep : xarray.Dataset
        From `sweep`, `open_sweep` or `xarray.open_zarr`.
    resample : int
        A label of its `resample` dimension.

    Returns
    -------
    numpy.ndarray
        Positions among the input's rows of data, ascending; a bootstrap repeats some. For a K-fold
        sweep these are the training rows.

    Examples
    --------
    >>> data, _ = pcg.simulate("ar2", p=4, n=30)
    >>> folds = pcg.sweep(data, rho=0.1, resampling="kfold", resamples=3, contiguous=True, workers=0)
    >>> pcg.resample_rows(folds, 0).tolist() == list(range(10, 30))
    True
    """
    if "settings" not in getattr(sweep, "attrs", ()) or "sample_row" not in sweep:
        raise InputError("This is not a whole sweep. Pass the Dataset that sweep or open_sweep returned.")
    if spec_of(sweep).n is not None:
        raise InputError("This sweep was made from a matrix, so its resamples are no rows of the input.")
    scheme = scheme_of(sweep)
    count = scheme.options.n_resamples
    resample = np.asarray(resample)[()]  # type: ignore[assignment]
    if not isinstance(resample, Integral) or not 0 <= resample < count:
        raise InputError(f"There is no resample {resample}: this sweep's run from 0 to {count - 1}.")
    return sweep["sample_row"].values[scheme.rows(int(resample))]

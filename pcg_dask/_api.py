"""The public functions that join the layers."""

import os
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any, cast

import xarray as xr

from pcg_dask._options import Options, takes
from pcg_dask.collection.division import divide
from pcg_dask.collection.many_sweeps import ManySweeps
from pcg_dask.collection.networks_options import NetworksOptions
from pcg_dask.collection.networks_result import Networks, load_networks
from pcg_dask.results.comparison import Comparison, compare_groups
from pcg_dask.results.network import Network
from pcg_dask.results.selecting import select_network
from pcg_dask.selection.select_options import SelectOptions
from pcg_dask.store import opening
from pcg_dask.store.location import Location, StoreLike
from pcg_dask.studies.power_analysis import PowerAnalysis, SimulatedStudies, refuse_studies
from pcg_dask.studies.power_options import PowerOptions
from pcg_dask.views.live.progress_displays import observers, show_notes
from pcg_dask.views.sweep_summary import add_summaries
from pcg_dask.workflow.execution.compiling import COMPILING, watch_compilation
from pcg_dask.workflow.execution.job import Job, plan_sweep
from pcg_dask.workflow.execution.work import Result, Sweep, Work
from pcg_dask.workflow.planning.comparison_plan import plan_comparison
from pcg_dask.workflow.planning.permutation import CompareOptions
from pcg_dask.workflow.planning.plan import Plan
from pcg_dask.workflow.planning.recorded import stopping_sentence
from pcg_dask.workflow.planning.spec import Spec


# A dataclass lists its last base's fields first, so these come before the options.
@dataclass(frozen=True)
class _OfData:
    data: Any


@dataclass(frozen=True)
class _OfSweep:
    sweep: xr.Dataset | StoreLike


@dataclass(frozen=True)
class _OfNetwork:
    network: Any


@dataclass(frozen=True)
class _Where:
    store: StoreLike | None = None
    client: Any = None
    _: KW_ONLY
    workers: int | None = None
    progress: bool | None = None


@dataclass(frozen=True)
class _SweepCall(_Where, Spec, _OfData):
    pass


@dataclass(frozen=True)
class _CompareCall(_Where, CompareOptions, _OfData):
    pass


@dataclass(frozen=True)
class _NetworksCall(_Where, NetworksOptions, _OfData):
    pass


@dataclass(frozen=True)
class _PowerCall(_Where, PowerOptions, _OfNetwork):
    pass


@dataclass(frozen=True)
class _SelectCall(SelectOptions, _OfSweep):
    pass


@takes(_SweepCall)
def sweep(call: _SweepCall) -> xr.Dataset:
    """Fit the PCGLASSO for every ρ, c and resample, and count how often each edge appears.

    Parameters
    ----------
    data : array, DataFrame, DataArray, Dask array or DataFrame, or path
        Rows are samples.
    store : path or fsspec URL, optional
        The Zarr store to write. An unfinished store of the same sweep is resumed. More resamples, a larger
        `edge_budget`, or `rho` with values added extend it and keep its fits.
        By default the result is kept in memory, compressed.
    client : distributed.Client, cluster or scheduler address, optional
        By default the current client. Without one, `sweep` works on threads, and starts local workers if
        its pace shows that they would help; `submit` starts them at once.
    workers : int, optional
        Start this many local worker processes; 0 works in this process, with no cluster.
    progress : bool, optional
        Show a progress bar. By default it shows in terminals and notebooks, and not in logs.
    {options}

    Returns
    -------
    xarray.Dataset
        The store's contents; matrices are read on demand.

    Raises
    ------
    InputError
        If the data, a setting or the store cannot be used. Nothing has been overwritten.
    RunError
        If the sweep could not finish. The same call resumes it.

    References
    ----------
    Carter and Molinari. Existence and optimisation of the partial correlation graphical lasso.

    Examples
    --------
    >>> data, _ = pcg.simulate("star", p=6, n=300)
    >>> fits = pcg.sweep(data, rho=[0.1, 0.2], resamples=20, workers=0)
    >>> fits["frequency"].sel(rho=0.2, row="X1", col="X2").item()
    1.0
    """
    fits = run_to_end(_plan(plan_sweep, call, call.part(Spec)), call.client, call.workers, call.progress)
    if call.resamples == "auto":
        show_notes([stopping_sentence(fits)], call.progress)
    return fits


@takes(_SweepCall)
def submit(call: _SweepCall) -> Job:
    """Start a sweep in the background. It takes the arguments of `sweep`, and checks them before returning.

    Returns
    -------
    Job
        With `result()`, `partial()`, `cancel()`, and a live view in notebooks.

    Examples
    --------
    >>> data, _ = pcg.simulate("star", p=6, n=300)
    >>> job = pcg.submit(data, rho=0.2, resamples=20, workers=0)
    >>> job.result().sizes["resample"], job.progress.stage
    (20, 'finished')
    """
    work = _plan(plan_sweep, call, call.part(Spec))
    return Job(work, call.client, call.workers, observers(call.progress, blocking=False), blocking=False)


@takes(_CompareCall)
def compare(call: _CompareCall) -> Comparison:
    """Test whether the networks of two or more groups differ, by permuting the groups' labels.

    A difference in the groups' means or scales is no difference in their networks. Rows with the same
    `groups` label stay together, and where they lie in several groups, the test is paired.

    Parameters
    ----------
    data : array, DataFrame, DataArray, Dask array or DataFrame, or path
        Rows are samples.
    store, client, workers, progress : optional
        As in `sweep`. The same call resumes a store, and more permutations extend it.
    {options}

    Returns
    -------
    Comparison

    References
    ----------
    van Borkulo et al. (2023). Comparing network structures on three aspects: a permutation test.
    Psychological Methods.

    Examples
    --------
    >>> import pandas as pd
    >>> star, chain = (pcg.simulate(graph, p=6, n=200)[0].assign(kind=graph) for graph in ("star", "ar2"))
    >>> result = pcg.compare(pd.concat([star, chain]), by="kind", permutations=99, workers=0)
    >>> float(result.tests.loc["structure", "p_value"])
    0.01
    """
    work = _plan(plan_comparison, call, call.part(CompareOptions))
    return compare_groups(run_to_end(work, call.client, call.workers, call.progress))


@takes(_NetworksCall)
def networks(call: _NetworksCall) -> Networks:
    """Fit a network for each subject, window or file in one run, and combine them into the population's.

    Each is the network that `sweep` and `select` give for its rows alone. A table that a sweep would refuse,
    or that has fewer than 10 rows, is named in a warning and left out.

    Parameters
    ----------
    data : table or path, or a list or a mapping of them
        One table, which `by` or `window` divides; or several, also as a pattern such as ``"scans/*.csv"``.
    store, client, workers, progress : optional
        As in `sweep`. The same call resumes a store, and more subjects or resamples extend it.
    {options}

    Returns
    -------
    Networks

    References
    ----------
    Smyth (2004). Linear models and empirical Bayes methods for assessing differential expression in
    microarray experiments. Statistical Applications in Genetics and Molecular Biology.

    Examples
    --------
    >>> data, _ = pcg.simulate("star", p=5, n=1200)
    >>> each = pcg.networks(data.assign(subject=list("abcd") * 300), by="subject", resamples=4, workers=0)
    >>> list(each), sorted(each.edges.query("q_value < 0.01")["target"])
    (['a', 'b', 'c', 'd'], ['X2', 'X3', 'X4', 'X5'])
    """
    add_summaries()
    work = ManySweeps(divide(call.data, call), call.selection, Location(call.store))
    if isinstance(call.data, str | os.PathLike) or len(work.notes) > 1:
        show_notes(work.notes, call.progress)
    return run_to_end(work, call.client, call.workers, call.progress)


def open_networks(store: StoreLike) -> Networks:
    """Open the networks of a store's latest run, with their warnings; of an unfinished run, those that are done.

    Examples
    --------
    >>> data, _ = pcg.simulate("star", p=5, n=300)
    >>> _ = pcg.networks(data, window=200, step=100, resamples=4, store="windows.zarr", workers=0)
    >>> list(pcg.open_networks("windows.zarr"))
    ['1 to 200', '101 to 300']
    """
    add_summaries()
    refuse_studies(location := Location(store))
    return load_networks(location)


@takes(_PowerCall)
def power(call: _PowerCall) -> PowerAnalysis:
    """Simulate studies of several sizes from a network, and say how much of it each would find.

    Each study is analysed by the network's own rule, unless an option of `select` gives another.

    Parameters
    ----------
    network : Network, sweep, precision matrix, or the path of a store or of a matrix in CSV
        The truth. Selected weights flatter the answer: to plan for weaker edges, give a matrix.
    store, client, workers, progress : optional
        As in `sweep`. The same call resumes a store, and more sizes or repeats extend it.
    {options}

    Returns
    -------
    PowerAnalysis

    References
    ----------
    Epskamp and Fried (2018). A tutorial on regularized partial correlation networks. Psychological Methods.

    Examples
    --------
    >>> _, precision = pcg.simulate("star", p=5, n=1)
    >>> plan = pcg.power(precision, n=[15, 300], repeats=3, workers=0)
    >>> (plan.summary["sensitivity"] == 1).tolist()
    [False, True]
    """
    work = SimulatedStudies(call.network, call.part(PowerOptions), Location(call.store))
    return run_to_end(work, call.client, call.workers, call.progress)


def _plan(planner: Callable[..., Plan], call: _SweepCall | _CompareCall, options: Options) -> Sweep:
    add_summaries()
    location = Location(call.store)
    plan = planner(call.data, options, location)
    if isinstance(call.data, str | os.PathLike) or len(plan.table.notes) > 1:
        show_notes(plan.table.notes, call.progress)
    return Sweep(plan, location)


def run_to_end(
    work: Work[Result],
    client: Any,
    workers: Any,
    progress: bool | None,
    say_compiling: Callable[[], None] | None = None,
) -> Result:
    """Run the work and wait for it; an interruption stops it cleanly."""
    with watch_compilation(say_compiling or partial(show_notes, [COMPILING], progress)):
        job = Job(work, client, workers, observers(progress, blocking=True))
        try:
            return cast(Result, job.result())
        except KeyboardInterrupt as interrupt:
            job.cancel()
            if not work.location.in_memory:
                interrupt.add_note(
                    f"Finished paths are kept in {work.location}: run the same sweep again to resume."
                )
            raise


def open_sweep(store: StoreLike) -> xr.Dataset:
    """Open a stored sweep. Matrices are read on demand.

    An unfinished store opens with a warning and ``attrs["complete"]`` false; its frequencies are counted
    from the finished paths.

    Parameters
    ----------
    store : path or fsspec URL

    Examples
    --------
    >>> data, _ = pcg.simulate("star", p=6, n=300)
    >>> _ = pcg.sweep(data, rho=0.2, resamples=20, store="star.zarr", workers=0)
    >>> pcg.open_sweep("star.zarr")["precision"].shape
    (20, 1, 1, 6, 6)
    """
    add_summaries()
    return opening.open_sweep(store)


@takes(_SelectCall)
def select(call: _SelectCall) -> Network:
    """Select a network from a sweep, without fitting it again.

    Parameters
    ----------
    sweep : xarray.Dataset or path
        What `sweep` or `open_sweep` returned, or the store.
    {options}

    Returns
    -------
    Network

    Raises
    ------
    InputError
        If the rule does not suit the sweep, or does not take one of the options.

    References
    ----------
    Benjamini and Hochberg (1995). Controlling the false discovery rate. Journal of the Royal Statistical
    Society B.

    Meinshausen and Bühlmann (2010). Stability selection. Journal of the Royal Statistical Society B.

    Shah and Samworth (2013). Variable selection with error control: another look at stability selection.
    Journal of the Royal Statistical Society B.

    Liu, Roeder and Wasserman (2010). Stability approach to regularization selection (StARS) for high
    dimensional graphical models. Advances in Neural Information Processing Systems.

    Foygel and Drton (2010). Extended Bayesian information criteria for Gaussian graphical models. Advances
    in Neural Information Processing Systems.

    Examples
    --------
    >>> data, _ = pcg.simulate("star", p=6, n=300)
    >>> network = pcg.select(pcg.sweep(data, resamples=50, workers=0))
    >>> network.nodes["degree"].tolist()
    [5, 1, 1, 1, 1, 1]
    """
    return select_network(_dataset(call.sweep), call.part(SelectOptions))


def _dataset(sweep: xr.Dataset | StoreLike) -> xr.Dataset:
    return opening.load_dataset(Location(sweep)) if isinstance(sweep, str | os.PathLike) else sweep

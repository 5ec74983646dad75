"""The options of `select`. Light: the command line imports it."""

from dataclasses import KW_ONLY, dataclass
from typing import Annotated, Literal

from pcg_dask._checks import Check, non_negative, number, positive, share
from pcg_dask._options import Option, Options


def _below(limit: float) -> Check:
    return number(lambda x: 0 < x < limit, f"between 0 and {limit}")


@dataclass(frozen=True)
class SelectOptions(Options):
    """None means "not given": each rule has its own defaults, and refuses the options of the others."""

    rule: Annotated[
        Literal["probable", "fdr", "stability", "pfer", "refined", "stars", "cv", "ebic"] | None,
        Option(
            "By default probable; but cv for a kfold sweep, ebic for a single resample, fdr or pfer if that "
            "option is given, and stability if threshold, rho or c is. An earlier release's store keeps its default."
        ),
    ] = None
    _: KW_ONLY
    probability: Annotated[
        float | None,
        Option(
            "probable: the probability that an edge must reach; by default the cut that errs least.",
            share,
            "X",
        ),
    ] = None
    threshold: Annotated[
        float | None, Option("stability, pfer: the frequency that an edge must reach.", share, "X")
    ] = None
    rho: Annotated[
        float | None, Option("stability, pfer: keep to the nearest penalty of the grid.", non_negative, "X")
    ] = None
    c: Annotated[float | None, Option("Keep to this c of the grid.", positive, "X")] = None
    fdr: Annotated[
        float | None,
        Option("fdr: the share of false edges to expect at most; 0.1 by default.", _below(1), "X"),
    ] = None
    pfer: Annotated[
        float | None, Option("pfer: the most false edges to expect; 1 by default.", positive, "X")
    ] = None
    bound: Annotated[
        Literal["r-concave", "unimodal", "mb"] | None,
        Option("pfer: also require the frequency at which this inequality bounds them."),
    ] = None
    instability: Annotated[
        float | None, Option("stars: the limit on the mean of 2f(1 - f); 0.05 by default.", _below(0.5), "X")
    ] = None
    one_se: Annotated[bool | None, Option("cv: the sparsest fit within a standard error of the best.")] = None
    gamma: Annotated[
        float | None,
        Option("ebic: the extra penalty on edges; 0.5 by default, and 0 gives BIC.", non_negative, "X"),
    ] = None

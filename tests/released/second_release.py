"""A program written against the second release, with every public name, option and flag that it added.

It must keep working. Add to it only what that release already had: it runs there too.
"""

import asyncio
import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
import yaml
from matplotlib.figure import Figure

import pcg_dask as pcg
from tests.released.first_release import STAR, command, flags, pairs

QUICK = {"rho": [0.05, 0.2], "resamples": 2}
TESTS = ["estimate", "ci_lower", "ci_upper", "p_value", "q_value"]
CENTRALITIES = ["strength", "expected_influence", "closeness", "betweenness", "bridge_strength"]
GROUPS = {"X1": "hub", "X2": "leaf", "X3": "leaf", "X4": "leaf", "X5": "leaf"}

# Each is a file and the table options that the release added, given as keywords, as flags and as a config.
TABLES = {
    "covariates": ("arms.csv", {"covariates": ["arm"], "correlation": "spearman"}),
    "matrix": ("matrix.csv", {"n": 400}),
    "items": ("items.csv", {"levels": ["low", "middle", "high"], "correlation": "polychoric"}),
    "gaps": ("gaps.csv", {"missing": "em", "max_missing": 0.3}),
    "counts": ("counts.csv", {"transform": "clr", "totals": ["X*"], "min_prevalence": 0.5}),
    "changes": ("series.csv", {"transform": "difference", "prewhiten": 1}),
    "returns": ("series.csv", {"transform": "log-returns", "prewhiten": "auto"}),
    "factor": ("star.csv", {"factors": 1}),
    "factors": ("star.csv", {"factors": "auto"}),
}


def write_tables():
    data = pcg.simulate("star", p=5, n=400, seed=3)[0]
    data.to_csv("star.csv", index=False)
    other = pcg.simulate("ar2", p=5, n=400, seed=4)[0]
    pd.concat([data.assign(arm="drug"), other.assign(arm="placebo")]).to_csv("arms.csv", index=False)
    data.corr().to_csv("matrix.csv")
    items = data.apply(lambda column: pd.qcut(column, 3, ["low", "middle", "high"]))
    items.to_csv("items.csv", index=False)
    gaps = data.mask(np.eye(400, 5, dtype=bool)).assign(thin=other["X1"].mask(np.arange(400) % 2 == 0))
    gaps.to_csv("gaps.csv", index=False)
    counts = np.exp(data.join(other.add_prefix("Y")) + 4).round()
    counts.assign(rare=(np.arange(400) < 9) * 5).to_csv("counts.csv", index=False)
    (1000 + data.cumsum()).to_csv("series.csv", index=False)
    Path("weights.csv").write_text("source,target,weight\nX1,X2,inf\nX4,X5,0\n")
    pd.DataFrame({"group": GROUPS}).to_csv("annotations.csv", index_label="variable")
    return data


def sweep_by_every_route(name, file, options):
    sweep = pcg.sweep(file, store=f"{name}.zarr", workers=0, **options)
    assert (sweep["status"] == 0).all(), name
    # A store accepts only the sweep that made it, so these prove that each route means the same.
    command("run", file, "-o", f"{name}.zarr", "--workers", 0, *flags(options))
    Path("sweep.yaml").write_text(yaml.dump({"data": file, "store": f"{name}.zarr", "workers": 0} | options))
    command("run", "sweep.yaml")
    xr.testing.assert_equal(pcg.open_sweep(f"{name}.zarr"), sweep)
    return sweep


def table_options():
    for name, (file, options) in TABLES.items():
        sweep = sweep_by_every_route(name, file, QUICK | options)
        assert list(pcg.read_table(file, **options)) == sweep["row"].values.tolist()
        assert not {"arm", "thin", "rare"} & set(sweep["row"].values)
        assert f"{sweep.sizes['row']} variables" in command("inspect", file, *flags(options))
    assert "5 variables" in command("inspect", "star.csv", "--no-transpose", "--no-row-names")
    assert json.loads(command("status", "gaps.zarr", "--verify", "--json"))["mismatches"] == []


def penalty_weights(data):
    sweep = sweep_by_every_route("weighted", "star.csv", QUICK | {"penalty_weights": "weights.csv"})
    weights, covariance = {("X1", "X2"): np.inf, ("X4", "X5"): 0}, data.cov()
    for precision in (
        sweep["full_precision"][0, 1],
        pcg.fit(covariance, 0.2, 0.9, penalty_weights=weights).precision,
        pcg.path(covariance, [0.2], 0.9, penalty_weights=weights)["precision"][0],
        pcg.PCGLasso(0.2, penalty_weights=weights).fit(data).precision_,
        pcg.PCGLassoCV([0.1, 0.2], cv=2, penalty_weights=weights).fit(data).precision_,
    ):
        assert np.asarray(precision)[0, 1] == 0 != np.asarray(precision)[3, 4]


def growing_grid():
    options = {"store": "grown.zarr", "resamples": 2, "workers": 0}
    first = pcg.sweep("star.csv", n_rho=3, edge_budget=4, **options)["rho"].values.tolist()
    denser = pcg.sweep("star.csv", n_rho=3, edge_budget=9, **options)["rho"].values.tolist()
    longer = pcg.sweep("star.csv", rho=[*denser, 5.0], **options)["rho"].values.tolist()
    assert set(first) < set(denser) < set(longer)


def tests_and_variables(data):
    async def awaited():
        return await pcg.submit(data, [0.05, 0.1, 0.2], resamples=40, store="star.zarr", workers=0)

    sweep = asyncio.run(awaited())
    for options in ({"rule": "refined"}, {"rule": "fdr", "fdr": 0.001}, {"pfer": 0.01}):
        network = pcg.select(sweep, **options)
        assert pairs(network.edges) == STAR
        command("select", "star.zarr", "-o", "edges.csv", *flags(options))
        assert pairs(pd.read_csv("edges.csv")) == STAR
    network = pcg.select(sweep, "refined")
    assert network.edges[TESTS].notna().all(axis=None)
    assert (network.details["by_frequency"], network.threshold) == (False, network.edges["frequency"].min())
    assert (network.rho in sweep["rho"], network.c in sweep["c"]) == (True, True)
    tested = pcg.edge_tests(sweep=sweep, pairs=[("X1", "X2"), ("X2", "X3")])
    assert (tested[TESTS]["p_value"] < 0.001).tolist() == [True, False]
    assert len(pcg.edge_tests("star.zarr")) == 10

    assert {*CENTRALITIES, "predictability", "community"} <= set(network.nodes)
    intervals = network.centrality_intervals(top=1)
    assert {name + end for name in CENTRALITIES[:2] for end in ("", "_lower", "_upper", "_top")} <= set(
        intervals
    )
    assert intervals["strength_top"].idxmax() == "X1"
    test = network.difference_test(first="X1", second="X2", measure="strength")
    assert test["differ"]
    assert test["lower"] < test["difference"] < test["upper"]
    assert "differ" in network.difference_test(("X1", "X2"), ("X1", "X3"))

    dropped = pcg.sweep(data, 0.1, 0.9, "casedrop", 20, workers=0)
    stability = pcg.centrality_stability(sweep=dropped, rho=0.1, c=0.9)
    assert isinstance(stability, pcg.CentralityStability)
    assert (stability.rho, stability.c, len(stability.correlations["dropped"])) == (0.1, 0.9, 20)
    assert stability.coefficient["strength"] >= 0.5
    return network, stability


def files_and_figures(network, stability):
    pos = network.layout()
    assert pos[["x", "y"]].shape == (5, 2)
    for table in ("edges", "nodes", "matrix", "layout"):
        network.save(f"saved-{table}.csv", table=table)
        assert "X1" in Path(f"saved-{table}.csv").read_text()
    network.report("network.html", groups=GROUPS, pos=pos)
    for draw in (
        lambda ax: network.plot(ax, labels={"X1": "Hub"}, groups="community", pos=pos, max_weight=1),
        lambda ax: pcg.plots.network(network, ax, groups=GROUPS, pos="saved-layout.csv", max_weight=1),
        lambda ax: pcg.plots.centrality(network=network, ax=ax, measure="expected_influence", top=3),
        lambda ax: stability.plot(ax=ax),
    ):
        ax = Figure().add_subplot()
        assert draw(ax) is ax
    style = {"annotations": "annotations.csv", "layout": "saved-layout.csv"}
    files = {"nodes": "nodes.csv", "matrix": "square.csv", "figure": "network.svg"}
    command("select", "star.zarr", "-o", "edges.csv", *flags(style | files))
    command("select", "star.zarr", "--save-layout", "saved-layout.csv")
    command("report", "star.zarr", "-o", "report.html", "--fdr", 0.1, *flags(style))
    assert all("X1" in Path(file).read_text(encoding="utf-8") for file in (*files.values(), "report.html"))
    return pos


def comparison(pos):
    options = {"by": "arm", "permutations": 19, "seed": 1, "rho": 0.1, "c": 0.9, "tol": 1e-5, "max_iter": 900}
    options |= {"drop": ["X5"]}
    result = pcg.compare(
        data="arms.csv", store="arms.zarr", client=None, workers=0, progress=False, **options
    )
    assert isinstance(result, pcg.Comparison)
    assert (result.rho, result.c, type(result.warnings), len(result.null)) == (0.1, 0.9, tuple, 19)
    assert result.tests.loc[["structure", "strength"], ["statistic", "p_value"]].iloc[0, 1] == 0.05
    assert {"source", "target", "first", "second", "difference", "p_value", "q_value"} <= set(result.edges)
    assert result.groups.loc[["drug", "placebo"], ["n_samples", "n_edges", "strength"]].iloc[0, 0] == 400
    assert result.sweep.sizes["resample"] == 40
    assert "19 permutations" in result.describe()
    result.save(path="differences.csv", force=True)
    result.report(path="comparison.html", force=True, groups=GROUPS, pos=pos)
    ax = Figure().add_subplot()
    assert result.plot(ax=ax) is ax
    result.plot(labels=False, groups=GROUPS, pos=pos).figure.savefig("comparison.png")

    outputs = "--edges", "again.csv", "--describe", "--force", "--no-progress"
    command("compare", "arms.csv", "-o", "arms.zarr", "--workers", 0, *outputs, *flags(options))
    assert Path("again.csv").read_bytes() == Path("differences.csv").read_bytes()
    Path("arms.yaml").write_text(
        yaml.dump({"data": "arms.csv", "store": "arms.zarr", "workers": 0} | options)
    )
    assert "placebo" in command("compare", "arms.yaml", "--progress")
    command("report", "arms.zarr", "-o", "arms.html")
    assert "placebo" in Path("arms.html").read_text(encoding="utf-8")


def run():
    """Run in an empty folder."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pcg.PCGWarning)
        data = write_tables()
        table_options()
        penalty_weights(data)
        growing_grid()
        comparison(files_and_figures(*tests_and_variables(data)))


if __name__ == "__main__":
    run()

from functools import partial

import numpy as np
import pandas as pd
import pytest

import pcg_dask as pcg
from pcg_dask.correlation.moments import moments
from pcg_dask.diagnostics.collinearity import describe_closure
from pcg_dask.loading.load import prepare_table
from pcg_dask.preprocessing.table_options import TableOptions
from tests.advice import follow_advice
from tests.support import shared_file
from tests.table_support import largest_z, load, noise, sweep

pytestmark = pytest.mark.filterwarnings("ignore::pcg_dask.PCGWarning")

run = partial(pcg.sweep, resamples=2, n_rho=4, workers=0)


def centred(n=200, p=9, seed=0):
    logs = noise(n, p, seed)
    return logs.sub(logs.mean(axis=1), axis=0)


def markers(n, seed=1):
    """Three measurements in a chain, on a scale at which an exponential would overflow."""
    steps = noise(n, 3, seed).to_numpy()
    return pd.DataFrame(1000 + 100 * steps.cumsum(axis=1), columns=["m1", "m2", "m3"])


def counts_and_markers(n=300, depth=3):
    logs = noise(n, 10) + depth + noise(n, 1, 5).to_numpy() / 2
    counts = pd.DataFrame(np.random.default_rng(2).poisson(np.exp(logs)), columns=logs.columns)
    return counts.join(markers(n))


def pairs(network):
    return set(zip(network.edges["source"], network.edges["target"], strict=True))


@pytest.mark.parametrize("options", [{}, {"transform": "clr"}, {"transform": "log-ratios"}])
def test_log_ratios_give_the_correlations_of_their_shares(options):
    table = load(centred(), **options)
    assert "taken as centred log-ratios" in table.notes[0]
    of_shares = moments(load(np.exp(centred()), transform="clr")).correlation.whole()
    np.testing.assert_allclose(moments(table).correlation.whole(), of_shares, atol=1e-9)


@pytest.mark.parametrize("data", [centred().round(2), centred(20, 60), centred() - centred().mean()])
def test_log_ratios_are_recognised_when_rounded_wide_or_centred_again(data):
    assert load(data).options.transform == "log-ratios"


def test_a_large_column_beside_its_negative_is_no_composition():
    data = noise(100, 6)
    data["x0"] *= 1e4
    assert load(data.assign(x1=-data["x0"])).composition is None


@pytest.mark.parametrize(("p", "n"), [(6, 80), (8, 30), (8, 80), (8, 500), (12, 40)])
def test_negative_edges_are_not_taken_for_centring(p, n):
    assert not any(
        describe_closure(prepare_table(pcg.simulate("ar2", p, n, seed)[0], TableOptions()))
        for seed in range(10)
    )


def test_log_ratios_that_lack_columns_invent_no_correlation():
    kept = centred(400, 12).iloc[:, :10]
    assert largest_z(moments(load(kept, transform="log-ratios")).correlation.whole(), 400) < 3.5


@pytest.mark.parametrize(
    ("code", "data", "options"),
    [
        ("nearly_centred", centred(), {"drop": "x8"}),
        ("nearly_centred", centred(), {"correlation": "spearman"}),
        ("nearly_centred", centred(), {"transform": "rank"}),
        ("centred", centred().join(markers(200)), {}),
        ("closed", np.exp(centred()).pipe(lambda x: x.div(x.sum(axis=1), axis=0)).join(markers(200)), {}),
        ("measured_parts", counts_and_markers(depth=6), {"transform": "clr", "totals": "x*"}),
        ("measured_parts", counts_and_markers(), {"transform": "clr"}),
        ("lone_part", counts_and_markers().iloc[:, :11], {"transform": "clr", "totals": "x*"}),
    ],
)
def test_the_advice_is_accepted(code, data, options):
    follow_advice(code, partial(run, data), **options)


def test_a_total_of_one_column_is_mended_by_a_wider_pattern():
    counts = counts_and_markers().iloc[:, :10]
    follow_advice("small_total", partial(run, counts), {"totals": "x*"}, transform="clr", totals="x1")


@pytest.mark.parametrize("depth", [1, 6])
def test_measurements_keep_their_correlations_and_add_none_to_the_counts(depth):
    data = counts_and_markers(depth=depth)
    table = load(data, transform="clr", measurements="m*")
    found = moments(table).correlation.whole()
    np.testing.assert_array_equal(table.values[:, 10:], data.iloc[:, 10:])
    np.testing.assert_allclose(found[10:, 10:], data.iloc[:, 10:].corr(), atol=0.01)
    found[10:, 10:] = np.eye(3)
    assert largest_z(found, 300) < 3.6
    assert table.options.pseudocount == (1 if depth == 1 else None)


def test_a_measurement_is_joined_to_the_part_that_it_follows():
    data = counts_and_markers(depth=6)
    data["x4"] = (data["x4"] * np.exp((data["m3"] - 1000) / 200)).round()
    network = pcg.select(sweep(data, transform="clr", measurements="m*"), fdr=0.01)
    assert pairs(network) == {("m1", "m2"), ("m2", "m3"), ("x4", "m3")}
    assert "'m*' were in no total" in network.describe()


def test_only_skewed_positive_measurements_are_logged():
    data = counts_and_markers()
    data[["m1", "m2"]] = np.exp(noise(300, 2, 7).to_numpy()) - [0, 1]
    table = load(data, transform="clr", measurements="m*")
    np.testing.assert_allclose(table.values[:, 10:], data.iloc[:, 10:].assign(m1=np.log(data["m1"])))
    assert "logarithms of the measurements 'm1'." in table.notes[0]


def test_measurements_are_kept_among_the_most_variable():
    data = counts_and_markers()
    data[["m1", "m2", "m3"]] /= 1e6
    assert load(data, transform="clr", measurements="m*", most_variable=8).names[5:] == ("m1", "m2", "m3")


@pytest.mark.parametrize(("pattern", "message"), [("y*", "matches none of"), ("*", "leaves no column")])
def test_a_wrong_pattern_of_measurements_is_named(pattern, message):
    with pytest.raises(pcg.InputError, match=message):
        load(counts_and_markers(), transform="clr", measurements=pattern)


def test_a_store_that_took_log_ratios_as_they_were_resumes_so(tmp_path, monkeypatch):
    call = partial(run, centred(), c=0.5, store=tmp_path / "run.zarr")
    with monkeypatch.context() as earlier:
        earlier.setattr("pcg_dask.loading.table_steps.with_log_ratios_recognised", lambda _, options: options)
        before = call().load()
    with pytest.warns(pcg.PCGWarning, match="resumes that way"):
        longer = call(resamples=3)
    np.testing.assert_array_equal(longer["precision"][:2], before["precision"])
    with pytest.raises(pcg.InputError, match="different sweep"):
        call(transform="log-ratios")


def test_the_outside_cases():
    assert pcg.select(sweep(shared_file("cases/centred_logs.csv"))).edges.empty
    mixed = sweep(shared_file("cases/taxa_and_markers.csv"), transform="clr", measurements="marker*")
    assert pairs(pcg.select(mixed)) == {("marker1", f"marker{j}") for j in (2, 3, 4)}

"""Tiny runs of the benchmarks of `compare` and `power`."""

import pandas as pd
import pytest

from benchmarks import support
from benchmarks.networks import comparison, power

pytestmark = pytest.mark.slow


def test_every_null_table_can_be_compared(tmp_path, monkeypatch):
    monkeypatch.setattr(support, "RESULTS", tmp_path)
    comparison.main(["level", "--draws", "1", "--permutations", "2", "--data", str(tmp_path), "--save"])
    results = pd.read_csv(tmp_path / "comparison-level.csv")
    assert len(results) == sum(len(sizes) for sizes, _ in comparison.NULLS.values())
    assert not results["structure"].any()  # two permutations cannot reach 5%


def test_a_prediction_is_set_beside_fresh_studies(tmp_path, monkeypatch):
    monkeypatch.setattr(support, "RESULTS", tmp_path)
    power.main(["--repeats", "6", "--fresh", "4", "--pilots", "1", "--only", "fdr", "--save"])
    (row,) = pd.read_csv(tmp_path / "power.csv").itertuples()
    assert row.predicted == pytest.approx(row.fresh, abs=0.2)

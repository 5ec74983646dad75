import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pcg_dask as pcg
from pcg_dask.resampling.draws import Units
from pcg_dask.workflow.planning.permutation import ComparisonSpec, Permutation
from tests.comparison_support import QUICK, two_groups

pytestmark = pytest.mark.filterwarnings("ignore::pcg_dask.PCGWarning")


def test_pairing_finds_a_change_too_small_for_independent_groups():
    before = two_groups((120, 5)).iloc[:120].assign(subject=[f"s{i}" for i in range(120)])
    after = before.assign(arm="b", X1=before["X1"] + 0.2 * before["X2"])
    data = pd.concat([before, after], ignore_index=True)
    paired = pcg.compare(data, by="arm", groups="subject", **QUICK)
    assert paired.tests.loc["structure", "p_value"] == 0.01
    assert pcg.compare(data, by="arm", drop="subject", **QUICK).tests.loc["structure", "p_value"] > 0.2
    assert "swapped within each of 120" in paired.describe()


@given(
    st.lists(st.sampled_from([(0,), (1,), (0, 0), (1, 1, 1), (0, 1)]), min_size=2, max_size=12),
    st.integers(0, 9),
)
def test_a_permutation_respects_units_and_strata(members, permutation):
    sides = np.concatenate(members)
    groups = np.repeat(np.arange(len(members)), [len(each) for each in members])
    scheme = Permutation(ComparisonSpec(), Units(len(sides), groups, groups % 2, sides))
    first, second = scheme.rows(2 * permutation), scheme.rows(2 * permutation + 1)
    assert sorted([*first, *second]) == list(range(len(sides)))
    new = np.isin(np.arange(len(sides)), second)
    assert permutation or (new == sides).all()
    table = pd.DataFrame({"old": sides, "new": new, "stratum": groups % 2}).groupby(groups).mean()
    pd.testing.assert_series_equal(table["old"] % 1, table["new"] % 1, check_names=False)
    totals = table.groupby("stratum").sum()
    assert (totals["old"] == totals["new"]).all()

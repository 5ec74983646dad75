from collections import Counter

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import pcg_dask as pcg
from pcg_dask.resampling.draws import Units
from pcg_dask.workflow.planning.permutation import ComparisonSpec, Permutation
from tests.comparison_support import QUICK, chains

pytestmark = pytest.mark.filterwarnings("ignore::pcg_dask.PCGWarning")


def test_pairing_finds_a_change_too_small_for_independent_groups():
    before = chains((120, 5)).iloc[:120].assign(subject=[f"s{i}" for i in range(120)])
    after = before.assign(arm="b", X1=before["X1"] + 0.2 * before["X2"])
    data = pd.concat([before, after], ignore_index=True)
    paired = pcg.compare(data, by="arm", groups="subject", **QUICK)
    assert paired.tests.loc["structure", "p_value"] == 0.01
    assert pcg.compare(data, by="arm", drop="subject", **QUICK).tests.loc["structure", "p_value"] > 0.2
    assert "swapped within each of 120" in paired.describe()


@given(
    st.lists(st.lists(st.integers(0, 3), min_size=1, max_size=4), min_size=2, max_size=12), st.integers(0, 9)
)
def test_a_permutation_respects_units_and_strata(members, permutation):
    sides = np.unique(np.concatenate(members), return_inverse=True)[1]
    groups, k = np.repeat(np.arange(len(members)), [len(each) for each in members]), sides.max() + 1
    scheme = Permutation(ComparisonSpec(), Units(len(sides), groups, groups % 2, sides))
    parts = [scheme.rows(k * permutation + side) for side in range(k)]
    assert sorted(np.concatenate(parts)) == list(range(len(sides)))
    new = np.repeat(np.arange(k), [len(part) for part in parts])[np.argsort(np.concatenate(parts))]
    assert permutation or (new == sides).all()
    unpaired = {0: ([], []), 1: ([], [])}
    for unit in range(len(members)):
        before, after = sides[groups == unit], new[groups == unit]
        # Rows of a unit that shared a label still do, and no others.
        assert len(set(zip(before, after, strict=True))) == len(set(before)) == len(set(after))
        if len(set(before)) > 1:
            assert set(before) == set(after)
        else:
            unpaired[unit % 2][0].append(before[0])
            unpaired[unit % 2][1].append(after[0])
    assert all(sorted(before) == sorted(after) for before, after in unpaired.values())


def test_a_subject_in_three_groups_gets_every_order_equally_often():
    scheme = Permutation(ComparisonSpec(), Units(3000, np.arange(3000) // 3, None, np.arange(3000) % 3))
    orders = Counter(zip(*(scheme.rows(3 + side) % 3 for side in range(3)), strict=True))
    assert len(orders) == 6
    assert stats.chisquare(list(orders.values())).pvalue > 0.01

"""The benchmarks of many subjects run, at a small size."""

import pytest

from benchmarks.networks import subjects

pytestmark = pytest.mark.slow


def rows(capsys):
    return [line.strip("| ").split(" | ") for line in capsys.readouterr().out.strip().splitlines()[2:]]


def test_the_prior_finds_more_edges_than_a_plain_test(capsys):
    subjects.main(["tune", "--draws", "10"])
    plain, capped = map(float, rows(capsys)[0][1:3])
    assert plain < 0.3 < capped


def test_every_case_gets_its_rates(capsys):
    subjects.main(["level", "--pool", "5", "--draws", "1"])
    assert [len(row) for row in rows(capsys)] == [5] * 16

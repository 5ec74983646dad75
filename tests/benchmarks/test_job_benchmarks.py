"""The benchmarks of whole jobs run in a plain clone, on tiny cases."""

import pytest

from benchmarks.jobs import default_runs, live_picture, whole_job
from benchmarks.networks import comparison
from benchmarks.tables import prediction

pytestmark = pytest.mark.slow


def first_row(text):
    header, _, row = ([cell.strip() for cell in line.split("|")] for line in text.splitlines()[:3])
    return dict(zip(header, row, strict=True))


def test_whole_job(tmp_path, capsys):
    whole_job.main(
        ["ptsd.csv", "--subsamples", "3", "--penalties", "4", "--budget", "0", "--data", str(tmp_path)]
    )
    row = first_row(capsys.readouterr().out)
    assert (row["table"], row["tool"]) == ("simulated, 221 × 20", "pcg-dask")
    assert int(row["most edges"]) > 19


def test_default_runs(tmp_path, capsys):
    default_runs.main(["ptsd.csv", "--repeats", "1", "--data", str(tmp_path)])
    assert float(first_row(capsys.readouterr().out)["This over imports"]) > 1


def test_live_picture(tmp_path, capsys):
    live_picture.main(["ptsd.csv", "--resamples", "20", "--data", str(tmp_path)])
    assert float(first_row(capsys.readouterr().out)["Run, s"]) > 0


def test_prediction(tmp_path, capsys):
    prediction.main(["marks.csv", "--splits", "1", "--data", str(tmp_path)])
    assert abs(float(first_row(capsys.readouterr().out)["Gain"])) < 0.5


def test_comparison(capsys):
    comparison.main(["level", "--draws", "2", "--permutations", "9"])
    # Nine permutations cannot give a p-value under 0.1.
    assert float(first_row(capsys.readouterr().out)["structure"]) == 0

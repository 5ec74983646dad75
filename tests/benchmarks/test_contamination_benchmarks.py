"""The benchmarks of the adjustments run, at a small size, and their tables say what the adjustments do."""

import pytest

from benchmarks.tables import alarms, contamination, factor_methods

pytestmark = pytest.mark.slow


def cells(output, first):
    [line] = (line for line in output.splitlines() if line.startswith(f"| {first} |"))
    return line.strip("| ").split(" | ")


def test_the_remedy_beats_no_remedy(capsys):
    sizes = ["--draws", "1", "-p", "20", "-n", "400", "--graphs", "hub", "empty"]
    contamination.main([*sizes, "--only", "site shifts"])
    row = cells(capsys.readouterr().out, "site shifts")
    assert float(row[3]) > 0.85 > float(row[-1])


def test_the_working_model_beats_removing_components(capsys):
    factor_methods.main(["--draws", "1", "-p", "25", "-n", "2000", "--graphs", "hub"])
    output = capsys.readouterr().out
    assert float(cells(output, "factors=N")[2]) > float(cells(output, "Components removed")[2])


def test_alarms_are_counted(capsys, monkeypatch):
    monkeypatch.setattr(alarms, "SIZES", [(30, 300)])
    alarms.main(["--draws", "1"])
    assert cells(capsys.readouterr().out, "30")[2:4] == ["0 of 6", "100%"]

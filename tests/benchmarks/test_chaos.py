import subprocess
import sys

import pytest

from tests.support import ROOT


@pytest.mark.slow
@pytest.mark.every_version
@pytest.mark.skipif(sys.platform != "linux", reason="forks a process that has loaded BLAS")
def test_a_few_rounds_of_chaos():
    done = subprocess.run(
        [sys.executable, "-m", "benchmarks.jobs.chaos", "5"], cwd=ROOT, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    header, _, row = (line.strip("| ").split(" | ") for line in done.stdout.strip().splitlines())
    assert row[:2] == ["5", "5"]
    assert len(header) == 2 + 7, "every kind of fault was thrown"

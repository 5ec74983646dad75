"""Run R, for the tests that compare what we read with what it reads."""

import shutil
import subprocess

import pytest


def run_r(script, folder, *packages):
    """Run a script in this folder, or skip the test if R or one of the packages is missing."""
    if shutil.which("Rscript") is None:
        pytest.skip("needs R")
    loading = "".join(f"if (!require({name}, quietly = TRUE)) quit(status = 77)\n" for name in packages)
    done = subprocess.run(
        ["Rscript", "-"], input=loading + script, text=True, cwd=folder, capture_output=True
    )
    if done.returncode == 77:
        pytest.skip(f"needs the R packages {', '.join(packages)}")
    assert done.returncode == 0, done.stderr
    return folder

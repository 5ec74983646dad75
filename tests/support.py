"""Helpers shared by the tests."""

import time
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
SHARED = ROOT.parent / "shared"


def shared_file(name):
    """Return a file of the outside test data, or skip the test where it is absent."""
    path = SHARED / name
    if not path.exists():
        pytest.skip(f"needs the outside test data ../shared/{name}")
    return path


def store_files(folder):
    """Map each file of a store to its bytes."""
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def wait_until(condition, seconds=120):
    """Poll until the condition holds, and return its value."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.02)
    return value


def fits_only(sweep):
    """Drop the probabilities, which change with the grid and which older stores lack."""
    return sweep.drop_dims(["pair", "draw"], errors="ignore").drop_vars("position", errors="ignore")

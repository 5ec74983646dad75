"""Helpers shared by the tests."""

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

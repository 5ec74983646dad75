import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def clean():
    """The table that every way of saving it must give back."""
    values = np.random.default_rng(0).normal([10, -3, 250, 0], [2, 1, 40, 0.5], (30, 4)).round(4)
    return pd.DataFrame(values, columns=["mass", "p44/42", "größe", "z score"])


@pytest.fixture
def saved(tmp_path):
    """Write text or bytes, exactly as given, and return the path."""

    def save(content, name="table.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save

"""What the tests of `compare` share."""

import numpy as np
import pandas as pd

QUICK = {"permutations": 99, "workers": 0}


def chains(sizes=(150, 150), planted=0.0, seed=0, p=6):
    """A chain in each of the groups a, b, ...; the second also joins X1 and X4."""
    rng, parts = np.random.default_rng(seed), []
    for label, n in zip("abcd", sizes, strict=False):
        precision = np.eye(p) - 0.3 * (np.eye(p, k=1) + np.eye(p, k=-1))
        precision[0, 3] = precision[3, 0] = planted * (label == "b")
        values = rng.multivariate_normal(np.zeros(p), np.linalg.inv(precision), n)
        parts.append(pd.DataFrame(values, columns=[f"X{j + 1}" for j in range(p)]).assign(arm=label))
    return pd.concat(parts, ignore_index=True)

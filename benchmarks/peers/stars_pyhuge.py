"""StARS with pyhuge, down to a tenth of the largest correlation.

Arguments: a table, the subsamples, the penalties, and the method: glasso, or mb for neighbourhood selection.
Prints the edges of all rows at the smallest penalty, and those selected.
"""

import sys

import numpy as np

try:
    import pyhuge
except ImportError:
    sys.exit(3)

if __name__ == "__main__":
    file, subsamples, penalties, method = sys.argv[1:]
    data = np.loadtxt(file, delimiter=",", skiprows=1)
    path = pyhuge.huge(data, nlambda=int(penalties), lambda_min_ratio=0.1, method=method, verbose=False)
    chosen = pyhuge.huge_select(path, "stars", stars_thresh=0.05, rep_num=int(subsamples), verbose=False)
    print(*(graph.count_nonzero() // 2 for graph in (path.path[-1], chosen.refit)))

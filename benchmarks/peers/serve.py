"""Time PyPI's pcglasso on request. process.py describes the protocol."""

import sys
import time

import numpy as np

# Only the tolerance and the time limit may end a fit.
ROUNDS = 10**6


def main() -> None:
    import pcglasso

    print("reply", pcglasso.__version__, flush=True)
    for line in sys.stdin:
        solver, p, *numbers = line.split()
        tolerance, c, rho = map(float, numbers)
        correlation = np.fromfile("correlation").reshape(int(p), int(p))
        cpu, wall = time.process_time(), time.perf_counter()
        try:
            fit = pcglasso.pcglasso(correlation, rho, c, method=solver, tol=tolerance, max_iter=ROUNDS)
        except Exception as error:
            print("reply error", *str(error).split(), flush=True)
            continue
        cpu, wall = time.process_time() - cpu, time.perf_counter() - wall
        fit.precision_.tofile("precisions")
        print("reply", cpu, wall, flush=True)


if __name__ == "__main__":
    main()

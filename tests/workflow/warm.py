"""Imported by the fork server, so that each child starts with the kernels loaded."""

import pcg_dask as pcg

pcg.sweep(pcg.simulate("ar2", p=4, n=20)[0], rho=[0.1, 0.2], resamples=1, workers=0)

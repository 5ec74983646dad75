"""Imported by a fork server, so that its children start with Dask and the compiled solver loaded."""

import gc
import logging

import distributed.versions

import pcg_dask as pcg

logging.disable(logging.CRITICAL)
distributed.versions.get_versions()
pcg.sweep(pcg.simulate("ar2", p=4, n=30)[0], rho=[0.1, 0.2], resamples=1, workers=0)
gc.freeze()

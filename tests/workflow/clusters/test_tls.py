"""Dask's own TLS settings, given to every process through its configuration."""

import dask
import pytest
from distributed import Security

import pcg_dask
from tests.workflow.clusters.harness import FLAGS, PCG_DASK, SWEEP, Processes, assert_same_sweep

pytest.importorskip("cryptography")
pytestmark = pytest.mark.slow


def tls_settings(folder):
    made, key, cert = Security.temporary(), folder / "key.pem", folder / "cert.pem"
    key.write_text(made.tls_client_key)
    cert.write_text(made.tls_client_cert)
    settings = {"distributed.comm.require-encryption": True, "distributed.comm.tls.ca-file": str(cert)}
    for role in ("scheduler", "worker", "client"):
        settings |= {
            f"distributed.comm.tls.{role}.key": str(key),
            f"distributed.comm.tls.{role}.cert": str(cert),
        }
    return settings


@pytest.fixture(scope="module")
def secured(tmp_path_factory):
    """A scheduler's address, and the environment that opens it."""
    folder = tmp_path_factory.mktemp("tls")
    env = {
        "DASK_" + key.upper().replace(".", "__").replace("-", "_"): str(value)
        for key, value in tls_settings(folder).items()
    }
    with Processes(folder) as processes:
        scheduler = processes.scheduler("--protocol", "tls", env=env)
        processes.worker(scheduler.address, "--protocol", "tls", env=env)
        yield scheduler.address, env


def test_a_run_over_tls(secured, processes, table, expected, tmp_path):
    address, env = secured
    assert address.startswith("tls://")
    processes.start(
        *PCG_DASK, "run", table, "-o", "run.zarr", "--scheduler", address, *FLAGS, env=env
    ).finish()
    assert_same_sweep(tmp_path / "run.zarr", expected)


def test_no_certificates(secured, table):
    with pytest.raises(pcg_dask.InputError, match=r"has no certificates.*distributed\.comm\.tls"):
        pcg_dask.sweep(table, client=secured[0], **SWEEP)


def test_a_scheduler_with_another_authority_is_not_trusted(secured, table, tmp_path):
    with (
        dask.config.set(tls_settings(tmp_path)),
        pytest.raises(pcg_dask.InputError, match=r"(?i)certificate.*distributed\.comm\.tls"),
    ):
        pcg_dask.sweep(table, client=secured[0], **SWEEP)

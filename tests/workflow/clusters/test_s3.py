"""Stores on S3, played by moto on loopback. No real credentials are read, and no other host is asked."""

import json
import os
import socket
import sys
import uuid
from contextlib import contextmanager, suppress

import fsspec
import pytest
from click.testing import CliRunner

import pcg_dask
from pcg_dask.cli.main import main
from tests.support import store_files
from tests.workflow.clusters.harness import (
    FLAGS,
    LOOPBACK,
    ONE_BATCH_AND_MORE,
    PCG_DASK,
    SWEEP,
    Processes,
    assert_same_sweep,
    free_port,
    paths_done,
)

s3fs = pytest.importorskip("s3fs")
pytest.importorskip("moto")
pytestmark = pytest.mark.slow


@contextmanager
def s3_at(port, folder):
    """Point this process, and those that it starts, at a port of loopback."""
    endpoint = f"http://{LOOPBACK}:{port}"
    with pytest.MonkeyPatch.context() as patch:
        for name in list(os.environ):
            if name.startswith(("AWS_", "FSSPEC_")):
                patch.delenv(name)
        for name, value in {
            "AWS_ENDPOINT_URL": endpoint,
            "AWS_ACCESS_KEY_ID": "dummy",
            "AWS_SECRET_ACCESS_KEY": "dummy",
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_MAX_ATTEMPTS": "1",
            "AWS_CONFIG_FILE": os.devnull,
            "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
            "FSSPEC_S3_ENDPOINT_URL": endpoint,
            "FSSPEC_CONFIG_DIR": str(folder / "no-config"),
            "no_proxy": LOOPBACK,
            "NO_PROXY": LOOPBACK,
        }.items():
            patch.setenv(name, value)
        # fsspec has read its environment already. The endpoint also keys its cache of connections.
        patch.setitem(fsspec.config.conf, "s3", {"endpoint_url": endpoint})
        yield s3fs.S3FileSystem(use_listings_cache=False)


@pytest.fixture(scope="module")
def s3(tmp_path_factory):
    folder, port = tmp_path_factory.mktemp("s3"), free_port()

    def listens():
        with suppress(OSError), socket.create_connection((LOOPBACK, port)):
            return True

    with s3_at(port, folder) as files, Processes(folder) as processes:
        processes.start(sys.executable, "-m", "moto.server", "-H", LOOPBACK, "-p", port).until(
            listens, "moto"
        )
        files.mkdir("bucket")
        yield files


@pytest.fixture
def url(s3):
    return f"s3://bucket/{uuid.uuid4().hex}/run.zarr"


def test_a_live_driver_keeps_its_store_and_a_killed_one_is_resumed(s3, url, processes, gate, table, expected):
    scheduler = processes.scheduler()
    held = processes.worker(scheduler.address, env=gate.after(ONE_BATCH_AND_MORE))
    first = processes.start(*PCG_DASK, "run", table, "-o", url, "--scheduler", scheduler.address, *FLAGS)
    first.until(lambda: gate.saw("held", held) and paths_done(url), "some paths")

    with pytest.raises(pcg_dask.InputError, match=f"Another run is writing {url} .process {first.pid} "):
        pcg_dask.sweep(table, store=url, workers=0, **SWEEP)
    assert first.poll() is None

    for process in (first, held):
        process.kill()
        process.wait()
    with pytest.warns(pcg_dask.PCGWarning):
        assert not pcg_dask.open_sweep(url).attrs["complete"]
    left = SWEEP["resamples"] - paths_done(url)
    assert 0 < left < SWEEP["resamples"]

    # This worker would be held for ever if it fitted a finished path again.
    processes.worker(scheduler.address, env=gate.after(left + 1))
    pcg_dask.sweep(table, store=url, client=scheduler.address, **SWEEP)
    assert_same_sweep(url, expected)
    assert not [name for name in s3.find(url) if "/.pcg-dask-" in name]


def test_an_extended_store_has_the_bytes_of_one_on_disk(s3, url, table, tmp_path):
    for resamples in (10, 40):
        pcg_dask.sweep(table, store=url, workers=0, **SWEEP | {"resamples": resamples})
    local = tmp_path / "run.zarr"
    pcg_dask.sweep(table, store=local, workers=0, **SWEEP | {"resamples": 40})
    remote = {name.partition("run.zarr/")[2]: data for name, data in s3.cat(s3.find(url)).items()}
    assert remote == store_files(local)

    status = CliRunner().invoke(main, ["status", url, "--json"])
    assert json.loads(status.stdout)["paths_done"] == 40


@pytest.mark.parametrize(("key", "message"), [("", "is a file"), ("/notes.txt", "holds 'notes.txt'")])
def test_other_objects_are_left_alone(s3, url, table, key, message):
    s3.pipe(url + key, b"mine")
    with pytest.raises(pcg_dask.InputError, match=message):
        pcg_dask.sweep(table, store=url, workers=0, **SWEEP)
    assert list(s3.cat(s3.find(url.removesuffix("run.zarr"))).values()) == [b"mine"]


def test_a_missing_bucket_is_named_and_not_made(s3, table):
    with pytest.raises(pcg_dask.InputError, match=r"s3://absent/run\.zarr.*bucket does not exist"):
        pcg_dask.sweep(table, store="s3://absent/run.zarr", workers=0, **SWEEP)
    assert s3.ls("") == ["bucket"]


def test_an_endpoint_that_is_down_is_not_taken_for_an_empty_store(tmp_path):
    with socket.socket() as deaf:
        deaf.bind((LOOPBACK, 0))
        with (
            s3_at(deaf.getsockname()[1], tmp_path),
            pytest.raises(pcg_dask.InputError, match=r"Cannot reach s3://bucket/run\.zarr.*endpoint"),
        ):
            pcg_dask.open_sweep("s3://bucket/run.zarr")

"""Tasks that outlive their run, and reads that fail, on real worker processes."""

import errno
import pathlib
import shutil
import time
from contextlib import contextmanager

import pytest

import pcg_dask as pcg
from pcg_dask.workflow.execution import tasks
from tests.support import store_files, wait_until

pytestmark = pytest.mark.every_version
OPTIONS = {"rho": [0.05, 0.2], "resamples": 4}


@contextmanager
def patched_on_workers(client, owner, name, wrap):
    """Replace a module's or class's attribute in every worker. `wrap` must be local, to travel by value."""

    def patch(owner, wrap):
        owner.unpatched = getattr(owner, name)
        setattr(owner, name, wrap(owner.unpatched))

    def restore(owner):
        setattr(owner, name, owner.unpatched)
        del owner.unpatched

    client.run(patch, owner, wrap)
    try:
        yield
    finally:
        client.run(restore, owner)


@contextmanager
def late_task(client, data, store, gate, **options):
    """Cancel a sweep while a task is about to store its paths. That goes on when the block ends."""

    def hold(write):
        def held(store, c, paths, *args):
            if paths[0].resample < 0:
                return write(store, c, paths, *args)
            (gate / "reached").touch()
            while not (gate / "open").exists():
                time.sleep(0.01)
            try:
                return write(store, c, paths, *args)
            finally:
                (gate / "passed").touch()

        return held

    with patched_on_workers(client, tasks, "write_paths", hold):
        try:
            job = pcg.submit(data, store=store, client=client, **OPTIONS | options)
            wait_until((gate / "reached").exists)
            job.cancel()
            wait_until(job.done)
            yield
        finally:
            (gate / "open").touch()
        wait_until((gate / "passed").exists)


@pytest.mark.parametrize("change", [{"seed": 1}, {"rho": [0.9, 1.0]}])
def test_late_task_cannot_write_into_another_sweep_at_its_path(client, data, tmp_path, change):
    store = tmp_path / "run.zarr"
    with late_task(client, data, store, tmp_path):
        shutil.rmtree(store)
        pcg.sweep(data, store=store, workers=0, **OPTIONS | change)
        before = store_files(store)
    assert store_files(store) == before


def test_late_task_cannot_write_into_a_later_run_of_its_own_store(client, data, tmp_path):
    store = tmp_path / "run.zarr"
    with late_task(client, data, store, tmp_path):
        pcg.sweep(data, store=store, workers=0, **OPTIONS | {"resamples": 9})
        # Its batch now has more paths than the task knows of, and a lost file must not come back as those.
        (store / "precision/c.0.0.0.0.0").unlink()
        before = store_files(store)
    assert store_files(store) == before


@pytest.mark.parametrize(
    "error",
    [
        OSError(errno.EIO, "Input/output error"),
        ExceptionGroup("as Zarr 3.4 raises it", [OSError(errno.EIO, "Input/output error")]),
        FileNotFoundError(errno.ENOENT, "as a stale network mount says"),
    ],
    ids=["error", "group", "unseen"],
)
def test_shard_that_workers_cannot_read_is_counted_and_not_replaced(client, data, tmp_path, error):
    pcg.sweep(data, store=tmp_path, workers=0, **OPTIONS)
    shard = tmp_path / "precision/c.0.0.0.0.0"
    before, written = store_files(tmp_path), shard.stat().st_mtime_ns

    def fail(open_file):
        def failing(path, *args, **kwargs):
            if path == shard:
                raise error
            return open_file(path, *args, **kwargs)

        return failing

    with patched_on_workers(client, pathlib.Path, "open", fail):
        pcg.sweep(data, store=tmp_path, client=client, **OPTIONS)
    assert (store_files(tmp_path), shard.stat().st_mtime_ns) == (before, written)

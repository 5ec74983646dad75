"""The fence, in a folder and on an object store, which fsspec's memory plays."""

import errno
import os
import uuid
from itertools import pairwise
from pathlib import Path
from types import SimpleNamespace

import pytest
from fsspec.implementations.memory import MemoryFileSystem

import pcg_dask as pcg
from pcg_dask.store import files
from pcg_dask.store.claim import Claim
from pcg_dask.store.location import ClaimLost, Location
from pcg_dask.store.verify import verify_store
from tests.store.support import SMALL, table


@pytest.fixture(autouse=True)
def clock(monkeypatch):
    """Time passes for the files only while they wait."""
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now)
    clock.sleep = lambda seconds: setattr(clock, "now", clock.now + seconds)
    monkeypatch.setattr(files, "time", clock)
    return clock


@pytest.fixture
def url():
    return f"memory://{uuid.uuid4().hex}/run.zarr"


def take_over(address):
    """Act as a run that has judged the one before it dead."""
    location = Location(address)
    for name in location.names():
        if name.endswith(".json"):
            location.delete(name)
    claim = Claim(location)
    location.write("fits/c.0", b"new")
    claim.release()


def remove_and_restart(address):
    for name in Location(address).names():
        Location(address).delete(name)
    take_over(address)


@pytest.mark.parametrize("event", [take_over, remove_and_restart])
@pytest.mark.parametrize(
    ("owner", "step"),
    [(Path, "write_bytes"), (os, "replace"), (MemoryFileSystem, "pipe_file"), (MemoryFileSystem, "cp_file")],
)
@pytest.mark.parametrize("writer", ["driver", "worker"])
def test_writer_held_up_before_any_step_cannot_change_the_next_runs_store(
    tmp_path, url, monkeypatch, event, owner, step, writer
):
    monkeypatch.setattr("pcg_dask.store.claim.HEARTBEAT_SECONDS", 600)
    address = url if owner is MemoryFileSystem else tmp_path
    old = Location(address)
    claim = Claim(old)
    old = old if writer == "driver" else old.behind(old.open_fence())
    old.write("fits/c.0", b"old")
    original = getattr(owner, step)

    def held_up(*args, **kwargs):
        monkeypatch.setattr(owner, step, original)
        event(address)
        return original(*args, **kwargs)

    monkeypatch.setattr(owner, step, held_up)
    for change in (lambda: old.write("fits/c.0", b"stale"), lambda: old.delete("fits"), old.open_fence):
        with pytest.raises(ClaimLost):
            change()
    assert Location(address).read("fits/c.0") == b"new"
    assert Location(address).names() == ["fits"]
    claim.release()


def test_late_write_does_not_bring_back_a_removed_store(tmp_path):
    location = Location(tmp_path / "run.zarr")
    claim = Claim(location)
    (tmp_path / "run.zarr").rename(tmp_path / "moved")
    with pytest.raises(ClaimLost):
        location.write("fits/c.0", b"late")
    claim.release()
    assert [path.name for path in tmp_path.iterdir()] == ["moved"]


def test_no_object_is_changed_twice_in_a_second(url, clock, monkeypatch):
    monkeypatch.setattr("pcg_dask.workflow.execution.driver._CHECKPOINT_SECONDS", 0)
    changes = {}

    def spy(name, place):
        original = getattr(MemoryFileSystem, name)

        def recording(self, *args, **kwargs):
            changes.setdefault(args[place], []).append(clock.now)
            return original(self, *args, **kwargs)

        monkeypatch.setattr(MemoryFileSystem, name, recording)

    spy("pipe_file", 0)
    spy("cp_file", 1)
    pcg.sweep(table(), store=url, **SMALL | {"resamples": 70})
    assert max(map(len, changes.values())) >= 3
    assert min(later - earlier for times in changes.values() for earlier, later in pairwise(times)) >= 1


def test_grid_is_extended_on_an_object_store(url):
    pcg.sweep(table(), store=url, **SMALL)
    assert (pcg.sweep(table(), store=url, **SMALL | {"rho": [0.01, *SMALL["rho"]]}).n_fits == 5).all()
    assert verify_store(Location(url)) == []
    assert not [name for name in Location(url).names() if name.startswith((".", "pcg-dask"))]


@pytest.mark.parametrize(("refusals", "outcome"), [(3, b"new"), (100, b"old")])
def test_rename_waits_for_a_reader_on_windows(tmp_path, monkeypatch, refusals, outcome):
    location, left, replace = Location(tmp_path), iter(range(refusals)), os.replace
    location.write("file", b"old")

    def busy(source, target):
        if next(left, None) is not None:
            raise PermissionError(13, "Access is denied")
        replace(source, target)

    monkeypatch.setattr(files, "_WINDOWS", True)
    monkeypatch.setattr(os, "replace", busy)
    if outcome == b"old":
        with pytest.raises(PermissionError):
            location.write("file", b"new")
    else:
        location.write("file", b"new")
    assert (location.read("file"), location.names()) == (outcome, ["file"])


def test_sweep_runs_where_folders_cannot_be_renamed(tmp_path, monkeypatch):
    def files_only(source, target, replace=os.replace):
        if Path(source).is_dir():
            raise OSError(errno.ENOTSUP, "Operation not supported")
        replace(source, target)

    monkeypatch.setattr(os, "replace", files_only)
    assert (pcg.sweep(table(), store=tmp_path, **SMALL).n_fits == 5).all()
    assert not list(tmp_path.glob(".*"))


def test_an_object_store_that_takes_no_negative_offset(url, monkeypatch):
    """Azure's client refuses one. Only a matrix among many is read by its range."""
    cat_file, ranges = MemoryFileSystem.cat_file, []

    def refusing(fs, path, start=None, end=None):
        if min(start or 0, end or 0) < 0:
            raise ValueError("InvalidRange")
        ranges.append(start)
        return cat_file(fs, path, start, end)

    monkeypatch.setattr(MemoryFileSystem, "cat_file", refusing)
    monkeypatch.setattr("pcg_dask.store.schema._PATH_CHUNK_BYTES", 1)
    options = {"n_rho": 8, "resamples": 2, "workers": 0}
    stored, kept = pcg.sweep(table(), store=url, **options), pcg.sweep(table(), **options)
    assert (stored["full_precision"][0, 3] == kept["full_precision"][0, 3]).all()
    assert any(ranges)
    Location(url).write("short", b"abc")
    assert [Location(url).read(*each) for each in (("short", -2), ("short", -9), ("none", -2))] == [
        b"bc",
        b"abc",
        None,
    ]


def test_temporary_files_add_little_to_a_path(tmp_path, monkeypatch):
    """Windows allows 260 characters in all."""
    replace, added = os.replace, []

    def measuring(*paths):
        added.extend(len(str(path)) - len(str(tmp_path)) for path in paths)
        replace(*paths)

    monkeypatch.setattr(os, "replace", measuring)
    pcg.sweep(table(), store=tmp_path, **SMALL)
    assert max(added) <= 53


@pytest.mark.parametrize("name", [".DS_Store", "._zarr.json", "Thumbs.db", "desktop.ini"])
def test_a_folder_that_was_only_looked_at_takes_a_store(tmp_path, name):
    (tmp_path / name).write_text("icons")
    assert pcg.sweep(table(), store=tmp_path, **SMALL).attrs["complete"]
    assert (tmp_path / name).read_text() == "icons"

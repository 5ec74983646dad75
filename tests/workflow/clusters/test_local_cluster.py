import socket
import subprocess
import sys
import warnings

import pytest

from pcg_dask.workflow.clusters import local_cluster

UNGUARDED_SCRIPT = """
import os, sys, time
import distributed, psutil
import pcg_dask as pcg

print("script ran")
def tuning():
    return {name: value for name, value in os.environ.items() if "THREADS" in name or "MALLOC" in name}
environment, main = tuning(), sys.modules["__main__"]
job = pcg.submit(pcg.simulate("hub", p=20, n=100)[0], resamples=200)
hosts = set()
while not job.done():
    time.sleep(0.05)
    for process in [psutil.Process(), *psutil.Process().children()]:
        try:
            hosts |= {each.laddr.ip for each in process.net_connections() if each.status == "LISTEN"}
        except psutil.Error:
            pass
print(int(job.result().n_fits.min()), hosts)
assert tuning() == environment and sys.modules["__main__"] is main
assert not any("spawn_main" in str(child.cmdline()) for child in psutil.Process().children())
try:
    distributed.default_client()
except ValueError:
    print("no client left")
"""


@pytest.mark.slow
def test_script_without_main_guard_listens_on_loopback_and_leaves_nothing_behind(tmp_path):
    script = tmp_path / "analysis.py"
    script.write_text(UNGUARDED_SCRIPT)
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, cwd=tmp_path)
    assert done.stdout.splitlines() == ["script ran", "200 {'127.0.0.1'}", "no client left"], done.stderr
    assert "http://127.0.0.1:" in done.stderr
    assert [line.partition(":")[0] for line in done.stderr.splitlines()] == ["Dashboard", "This sweep"]
    assert list(tmp_path.iterdir()) == [script]


def test_losing_the_dashboard_port_to_another_run_is_no_cause_for_a_warning(monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as other_run, warnings.catch_warnings(record=True) as caught:
        taken = other_run.getsockname()[1]
        monkeypatch.setattr(local_cluster, "dashboard_address", lambda: f"127.0.0.1:{taken}")
        warnings.simplefilter("always", UserWarning)
        with local_cluster.local_cluster(0, 2**30) as cluster:
            server = cluster.scheduler.http_server
            assert server.address == "127.0.0.1"
            assert server.port != taken
        assert not any("already in use" in str(each) for each in warnings.filters)
    assert not any("already in use" in str(each.message) for each in caught)

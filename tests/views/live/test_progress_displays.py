from pcg_dask.views.live import progress_displays
from pcg_dask.workflow.execution.progress import Progress


def test_a_terminal_is_told_each_address_once(capsys):
    *watching, page = progress_displays.observers(None, blocking=True)
    progress = Progress(own_cluster=True, dashboard="http://127.0.0.1:8787/status")
    for page.address in None, "http://127.0.0.1:8787/sweeps", "http://127.0.0.1:8787/sweeps":
        for observer in watching:
            observer.update(progress)
    assert capsys.readouterr().err.splitlines() == [
        f"Dashboard: {progress.dashboard}",
        f"This sweep: {page.address}",
    ]

import socket

import psutil
import pytest
from helpers.study import small_study

import napari_gcxgc as gc
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.study.batch import pool
from napari_gcxgc.study.running import run_study


@pytest.fixture
def cluster(tmp_path):
    """A scheduler and two worker processes of this test's own, on loopback."""
    from distributed import LocalCluster

    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=True,
        host="127.0.0.1",
        scheduler_port=0,
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        local_directory=str(tmp_path / "dask"),
        silence_logs=50,
    ) as started:
        yield started


def test_a_cluster_that_loses_a_worker_gives_the_table_of_a_local_run(cluster, tmp_path):
    paths = small_study(n_runs=8).write(tmp_path)
    victim = cluster.workers[0]
    state = cluster.scheduler.workers[victim.worker_address]
    lost = []

    def kill_while_busy(fraction, step):
        if not lost and state.processing:
            psutil.Process(victim.pid).kill()
            lost.append(step)

    address = cluster.scheduler_address
    remote = run_study(paths, tmp_path / "remote", scheduler=address, progress=kill_while_busy)
    assert lost[0].startswith("Detecting peaks")
    assert state.address not in cluster.scheduler.workers
    assert not remote.failures
    run_study(paths, tmp_path / "local")
    for table in ("features.csv", "marks.csv"):
        assert (tmp_path / "remote" / table).read_bytes() == (
            tmp_path / "local" / table
        ).read_bytes()


def test_the_groups_command_works_on_a_cluster(gcxgc, cluster, tmp_path):
    run, template = (gc.sample_path(f"simulated_diesel.{end}") for end in ("cdf", "toml"))
    remote = gcxgc("groups", run, "--template", template, "--scheduler", cluster.scheduler_address)
    assert cluster.scheduler.n_tasks > 0
    assert remote.out == gcxgc("groups", run, "--template", template).out != ""


def test_a_scheduler_that_does_not_answer_is_a_clear_error(tmp_path, monkeypatch):
    monkeypatch.setattr(pool, "_CONNECT_S", 0.3)
    # Bound and not listening, so the port is this test's and refuses every connection.
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{held.getsockname()[1]}"
        with pytest.raises(GcxgcError, match=f"No Dask scheduler answers at {address}"):
            run_study([tmp_path / "a.cdf"], tmp_path / "out", scheduler=address)
    assert not (tmp_path / "out").exists()

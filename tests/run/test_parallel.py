"""Every way of sharing out the work gives the tables of a serial run."""

import os
import signal
import time
from contextlib import suppress

import distributed
import psutil
import pytest

from bids_app.derivatives.read import find_outputs
from tests.run.study import QUICK, at_work, start, tables, write_study


def listening(process):
    addresses = set()
    for member in [process, *process.children(recursive=True)]:
        with suppress(psutil.Error):
            addresses |= {link.laddr for link in member.net_connections() if link.status == "LISTEN"}
    return addresses


def test_local_workers(run_app, study, serial_output, tmp_path):
    finished = run_app(study, tmp_path, "participant", *QUICK, "--nprocs", 2, "-v")
    assert finished.code == 0
    assert finished.stderr.count("anatomy took") == 2
    assert tables(tmp_path) == tables(serial_output)


@pytest.mark.slow
def test_threads_change_no_byte(study, tmp_path):
    """The second run is also the one that stores its stages."""
    (one_run := tmp_path / "filter.json").write_text('{"meg": {"run": "01"}}')
    options = ["--participant-label", "01", "--bids-filter-file", one_run, "--cca-bands", "alpha", "beta"]
    options += ["--analyses", "connectome", "cca", "spectra", "timescale", "networks"]
    cleaning_on = [word for word in QUICK if word != "--no-artifact-ica"]
    for threads, keeping in (("1", []), ("2", ["--keep-work"])):
        sharing = ["--nprocs", threads, "--omp-nthreads", threads, *keeping]
        job = start(study, tmp_path / threads, "participant", *cleaning_on, *options, *sharing)
        log = job.communicate()[1]
        assert job.returncode == 0, log
    files = list((tmp_path / "1").glob("sub-01/**/*.*"))
    assert len(files) > 50
    assert len({find_outputs(tmp_path / threads)[0].ledger.digest() for threads in "12"}) == 1
    for path in files:
        # FIF holds the time of writing, and a ledger the command.
        if not path.name.endswith((".fif", "provenance.json")):
            assert path.read_bytes() == (tmp_path / "2" / path.relative_to(tmp_path / "1")).read_bytes(), path


@pytest.mark.slow
def test_eight_shards_at_once(run_app, tmp_path):
    data = tmp_path / "data"
    write_study(data, 8)
    jobs = [start(data, tmp_path / "out", "participant", *QUICK, "--shard", f"{i}/8") for i in range(1, 9)]
    logs = [job.communicate()[1] for job in jobs]
    assert [job.returncode for job in jobs] == [0] * 8, logs
    assert all("1 found" in log for log in logs)
    assert run_app(data, tmp_path / "serial", "participant", *QUICK, "--nprocs", 1).code == 0
    for output in ("out", "serial"):
        assert run_app(data, tmp_path / output, "group", "--no-report", "--permutations", 100).code == 0
    assert tables(tmp_path / "out", "[sg]*") == tables(tmp_path / "serial", "[sg]*")


@pytest.mark.slow
def test_a_local_dask_cluster_stays_on_loopback_and_survives_a_worker(study, serial_output, tmp_path):
    job = start(study, tmp_path, "participant", *QUICK, "--participant-label", "01", "--cluster", "local")
    assert any("tls://127.0.0.1" in line for line in job.stderr)
    process = psutil.Process(job.pid)
    while not (running := at_work(process.children(recursive=True))):
        assert job.poll() is None
        time.sleep(0.1)
    assert {address.ip for address in listening(process)} == {"127.0.0.1"}
    os.kill(running.ppid(), signal.SIGKILL)
    log = job.communicate()[1]
    assert job.returncode == 0, log
    assert log.count("was lost") == 1
    assert tables(tmp_path) == tables(serial_output, "sub-01")


@pytest.mark.slow
@pytest.mark.parametrize("where", [("--nprocs", 2), ("--cluster", "local", "--nprocs", 1)])
def test_ctrl_c_ends_every_process(study, tmp_path, where):
    job = start(study, tmp_path, "participant", *QUICK, *where, start_new_session=True)
    while not at_work(family := psutil.Process(job.pid).children(recursive=True)):
        assert job.poll() is None
        time.sleep(0.1)
    os.killpg(job.pid, signal.SIGINT)
    log = job.communicate(timeout=60)[1]  # ends only when all of them have let go of stderr
    assert job.returncode == 130, log
    assert not [one for one in psutil.wait_procs(family, 5)[1] if one.status() != psutil.STATUS_ZOMBIE]


@pytest.mark.slow
def test_the_users_own_scheduler(run_app, study, serial_output, output):
    next(output.glob("sub-01/meg/*relmat.tsv")).unlink()
    where = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp://"}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=2, **where) as cluster:
        finished = run_app(study, output, "participant", *QUICK, "--scheduler", cluster.scheduler_address)
    assert finished.code == 0, finished.stderr
    assert tables(output) == tables(serial_output)

"""A queue's options, its scheduler's address, and the ways in which its jobs end."""

import signal
import socket
import urllib.error
import urllib.request
from types import SimpleNamespace

import dask
import psutil
import pytest
from dask_jobqueue.lsf import LSFJob
from dask_jobqueue.slurm import SLURMJob

from bids_app.errors import AppError, UsageError
from bids_app.registry import RunSettings
from bids_app.run.dask import dask_executor, queue_arguments
from bids_app.run.execute import Outcome, Task, execute
from bids_app.run.resources import cpu_quota, memory_budget_mb, memory_to_share_mb
from tests.run.stand_in_queue import stand_in_queue

PLAIN = RunSettings(bids_dir=".", output_dir=".")


def on_queue(folder, *options, kind="slurm", **more):
    options = ["host=127.0.0.1", *options]
    return RunSettings(bids_dir=".", output_dir=folder, cluster=kind, cluster_option=options, **more)


def job(folder, *options, kind="slurm"):
    arguments = queue_arguments(on_queue(folder, *options, kind=kind), 1000, folder / "scratch")
    for name in ("security", "scheduler_options", "shared_temp_directory"):
        del arguments[name]
    return {"slurm": SLURMJob, "lsf": LSFJob}[kind]("tls://127.0.0.1:1", name="x", **arguments)


@pytest.mark.parametrize(
    ("option", "line"),
    [
        ("cores=2", "#SBATCH --cpus-per-task=2\n"),
        ("job-cpu = 3", "#SBATCH --cpus-per-task=3\n"),
        ("processes=2", "--nworkers 2 "),
        ("nanny=false", "--no-nanny"),
        ("nanny=True", "--nanny"),
        ("account=0123", "#SBATCH -A 0123\n"),
        ("walltime=30", "#SBATCH -t 30\n"),
        ("memory=4GiB", "#SBATCH --mem=4G\n"),
        ("job_extra_directives=--qos=long", "\n#SBATCH --qos=long\n"),
        ("job_script_prologue=module load python", "\nmodule load python\n"),
        ('worker_extra_args=["--worker-port", 9000]', " --worker-port 9000 "),
    ],
)
def test_options_reach_the_job_script(tmp_path, option, line):
    assert line in job(tmp_path, option).job_script()


def test_repeated_lists_add_up(tmp_path):
    options = "job_script_prologue=module load a", "job_script_prologue=module load b"
    script = job(tmp_path, *options).job_script()
    assert "\nmodule load a\nmodule load b\n" in script


def test_lsfs_options(tmp_path):
    made = job(tmp_path, "use_stdin=false", "ncpus=4", "mem=3GB", "lsf_units=mb", kind="lsf")
    assert made.use_stdin is False
    assert {"#BSUB -n 4", "#BSUB -M 3000"} <= set(made.job_script().splitlines())


@pytest.mark.parametrize(
    "option",
    ["cores=two", "cores=0", "nanny=maybe", "memory=4000", "job_extra_directives=[a", "scheduler_options=3"],
)
def test_a_wrong_value_is_named(tmp_path, option):
    with pytest.raises(UsageError, match=f"{option.partition('=')[0]} takes"):
        job(tmp_path, option)


def test_the_schedulers_options_and_dasks_own_configuration(tmp_path, caplog):
    site = {"job-script-prologue": ["module load site"], "scheduler-options": {"interface": "ib0"}}
    with dask.config.set({f"jobqueue.slurm.{key}": value for key, value in site.items()}):
        plain = queue_arguments(PLAIN.model_copy(update={"cluster": "slurm"}), 1000, tmp_path)
        given = queue_arguments(on_queue(tmp_path, "port=8786", "protocol=tcp://"), 1000, tmp_path)
    assert plain["job_script_prologue"][1:] == ["module load site"]
    where = [
        [arguments["scheduler_options"].get(key) for key in ("interface", "host", "port")]
        for arguments in (plain, given)
    ]
    assert where == [["ib0", None, None], [None, "127.0.0.1", 8786]]
    assert given["protocol"] == "tls"
    assert "protocol=tcp:// is ignored" in caplog.text


def test_a_work_folder_that_would_break_the_job_script(tmp_path):
    with pytest.raises(UsageError, match="--work-dir"):
        job(tmp_path / "my out")


CARDS = {
    "lo": "127.0.0.1",
    "docker0": "172.17.0.1",
    "eno2": "10.9.9.9",
    "ib0": "10.1.0.5",
    "eno1": "192.0.2.7",
}


@pytest.mark.parametrize(
    ("resolved", "cards", "default", "host"),
    [
        ("10.1.0.5", CARDS, "eno1", "login"),
        ("127.0.1.1", CARDS, "eno1", "192.0.2.7"),
        ("127.0.1.1", CARDS, None, "10.1.0.5"),
        ("198.51.100.3", CARDS, "eno1", "192.0.2.7"),
        (None, CARDS, "eno1", "192.0.2.7"),
        ("127.0.1.1", {"lo": "127.0.0.1"}, None, "127.0.0.1"),
    ],
)
def test_the_schedulers_address(tmp_path, monkeypatch, caplog, resolved, cards, default, host):
    def resolve(_):
        if resolved is None:
            raise socket.gaierror
        return resolved

    links = {name: [SimpleNamespace(family=socket.AF_INET, address=own)] for name, own in cards.items()}
    monkeypatch.setattr(psutil, "net_if_addrs", lambda: links)
    monkeypatch.setattr(psutil, "net_if_stats", lambda: {"eno2": SimpleNamespace(isup=False)})
    monkeypatch.setattr(socket, "gethostname", lambda: "login")
    monkeypatch.setattr(socket, "gethostbyname", resolve)
    monkeypatch.setattr("bids_app.run.dask._ROUTES", tmp_path / "routes")
    (tmp_path / "routes").write_text(f"Iface\tDestination\ndocker0\t000011AC\n{default}\t00000000\n")
    arguments = queue_arguments(PLAIN.model_copy(update={"cluster": "slurm"}), 1000, tmp_path)
    assert arguments["scheduler_options"]["host"] == host
    assert [record.code for record in caplog.records] == ["scheduler-address"] * (host != "login")


@pytest.mark.parametrize(
    ("variables", "cpus"),
    [
        ({"SLURM_CPUS_PER_TASK": "3", "SLURM_CPUS_ON_NODE": "6"}, 3),
        ({"SLURM_CPUS_ON_NODE": "6"}, 6),
        *(({name: "5"}, 5) for name in ("NSLOTS", "LSB_DJOB_NUMPROC", "NCPUS", "PBS_NUM_PPN")),
        ({"NSLOTS": "200"}, 64),
        ({"NSLOTS": "", "NCPUS": "0", "SLURM_CPUS_PER_TASK": "many"}, 64),
    ],
)
def test_a_jobs_request_counts_without_cgroups(tmp_path, monkeypatch, variables, cpus):
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr("os.environ", variables)
    assert cpu_quota(tmp_path, tmp_path / "none") == cpus


def test_requested_memory_limits_sharing_but_refuses_nothing(monkeypatch):
    monkeypatch.setattr("os.environ", {"SLURM_MEM_PER_CPU": "300", "SLURM_CPUS_PER_TASK": "1"})
    assert memory_to_share_mb(PLAIN) == 300 < memory_budget_mb(PLAIN)
    assert memory_to_share_mb(PLAIN.model_copy(update={"mem_mb": 700})) == 700


def fate(*outcomes):
    """What is said of a task whose tries end so, and how many were not needed."""
    left, task = list(outcomes), Task("a", "", ())
    pool = SimpleNamespace(has_room=bool, start=bool, steps=dict, wait=lambda: [(task, left.pop(0))])
    return execute(pool, [task], "Tasks", PLAIN).get("a", Outcome()).error, len(left)


def test_a_time_limit_leaves_the_retry_and_is_not_blamed_on_memory():
    stopped, killed = Outcome.of_death(-signal.SIGTERM), Outcome.of_death(-signal.SIGKILL)
    assert fate(stopped, killed, stopped, Outcome()) == (None, 0)
    error, left = fate(*[stopped] * 6)
    assert (left, "time limit" in error, "walltime" in error, "memory" in error) == (1, True, True, False)
    error, left = fate(killed, stopped, killed, Outcome())
    assert (left, "memory" in error) == (1, True)


def test_jobs_that_cannot_start_are_not_waited_for(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", stand_in_queue(tmp_path / "queue"))
    settings = on_queue(tmp_path, "python=/absent/python", cluster_wait=60)
    with (
        pytest.raises(AppError, match=r"Every job ended .* tls://127.0.0.1.*/absent/python: No such file"),
        dask_executor(settings, 2, 1000) as pool,
    ):
        execute(pool, [Task("a", "time:sleep", (0,))], "Tasks", settings)


@pytest.mark.slow
def test_a_queues_worker_serves_no_http_routes(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", stand_in_queue(tmp_path / "queue"))
    with dask_executor(on_queue(tmp_path, "nanny=false"), 1, 1000) as pool:
        pool.client.wait_for_workers(1, timeout=60)
        (worker,) = pool.client.scheduler_info()["workers"].values()
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        for route in ("health", "metrics"):
            with pytest.raises(urllib.error.HTTPError, match="404"):
                direct.open(f"http://127.0.0.1:{worker['services']['dashboard']}/{route}")

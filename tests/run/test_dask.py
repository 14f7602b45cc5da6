"""A queue's options and job scripts, its scheduler's address, and jobs that do not start."""

import os
import socket
import subprocess
import urllib.error
import urllib.request
from concurrent.futures import Future
from pathlib import Path
from types import SimpleNamespace

import dask
import dask_jobqueue
import psutil
import pytest
from dask_jobqueue.lsf import LSFJob
from dask_jobqueue.slurm import SLURMJob

from bids_app.errors import AppError, UsageError
from bids_app.registry import RunSettings
from bids_app.run.dask import DaskExecutor, dask_executor, queue_arguments
from bids_app.run.execute import Task, execute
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


def test_jobs_that_cannot_start_are_not_waited_for(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", stand_in_queue(tmp_path / "queue"))
    settings = on_queue(tmp_path, "python=/absent/python", cluster_wait=60)
    with (
        pytest.raises(AppError, match=r"Every job ended .* tls://127.0.0.1.*/absent/python: No such file"),
        dask_executor(settings, 2, 1000) as pool,
    ):
        execute(pool, [Task("a", print)], "Tasks", settings)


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


@pytest.mark.parametrize("kind", ["slurm", "pbs", "sge", "lsf"])
def test_job_scripts(kind, tmp_path):
    options = ["host=127.0.0.1", "queue=long", 'job_script_prologue=["module load apptainer"]']
    where = {"bids_dir": tmp_path / "my data; ls", "output_dir": tmp_path, "cluster_image": "app.sif"}
    where["bids_dir"].mkdir()
    settings = RunSettings(**where, cluster=kind, cluster_option=options)
    arguments = queue_arguments(settings, 1548, tmp_path) | ({"use_stdin": True} if kind == "lsf" else {})
    with getattr(dask_jobqueue, f"{kind.upper()}Cluster")(**arguments) as cluster:
        script = cluster.job_script()
    for expected in ("long", "\nmodule load apptainer\n", "tls://127.0.0.1", "--no-dashboard", "--tls-key"):
        assert expected in script
    assert f"--bind '{tmp_path}/my data; ls'" in script
    assert "app.sif /opt/bids_app/bin/python -I -m distributed.cli.dask_worker" in script
    assert kind != "sge" or "mem_free=2048M" in script


def test_a_missing_queue_is_a_usage_error(run_app, study, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    finished = run_app(
        study,
        tmp_path,
        "participant",
        "--cluster",
        "pbs",
        "--cluster-wait",
        5,
        "--cluster-option",
        "host=127.0.0.1",
    )
    assert finished.code == 64
    assert "qsub" in finished.stderr


def test_workers_in_the_image_see_the_users_atlas(tmp_path):
    atlas = tmp_path / "atlases/mine.nii.gz"
    atlas.parent.mkdir()
    atlas.touch()
    where = {"bids_dir": ".", "output_dir": ".", "cluster_image": "app.sif", "atlas": [str(atlas)]}
    arguments = queue_arguments(RunSettings(**where, cluster="slurm"), 1000, tmp_path)
    assert f"--bind {atlas.parent} " in arguments["python"]


def test_waiting_for_workers_is_not_silent(caplog, monkeypatch):
    clock = SimpleNamespace(seconds=0, monotonic=lambda: clock.seconds)
    monkeypatch.setattr("bids_app.run.dask.time", clock)
    monkeypatch.setattr("distributed.wait", lambda *_, **__: setattr(clock, "seconds", clock.seconds + 1))
    empty = SimpleNamespace(status="running", nthreads=dict, submit=lambda *_, **__: Future())
    settings = RunSettings(bids_dir=".", output_dir=".", cluster_wait=300)
    with pytest.raises(AppError, match=r"for 301 s.*--cluster-wait"):
        execute(DaskExecutor(empty, settings), [Task("a", print)], "Tasks", settings)
    assert [record.code for record in caplog.records] == ["no-worker"] * 2


def test_the_array_script_keeps_paths_with_spaces_whole(tmp_path):
    stand_ins = {
        "sbatch": 'while [ "$1" != /dev/stdin ]; do shift; done; shift; bash -s -- "$@"; echo 1',
        "apptainer": 'printf "%s\\n" "$APPTAINER_BIND" "$@" >>calls',
    }
    for name, script in stand_ins.items():
        (tmp_path / name).write_text(f"#!/bin/bash\n{script}\n")
        (tmp_path / name).chmod(0o755)
    data, out = tmp_path / "my data", tmp_path / "my out"
    data.mkdir()
    submit = Path(__file__).parents[2] / "docs/examples/submit.sh"
    path = {"PATH": f"{tmp_path}:{os.environ['PATH']}"}
    subprocess.run([submit, data, out, "2"], cwd=tmp_path, env=path, check=True)
    start_of_each = [f"{data}:{data}:ro,{out}", "run", "--cleanenv", "bids_app.sif", str(data), str(out)]
    calls = (tmp_path / "calls").read_text().splitlines()
    assert (calls[:7], calls[-7:]) == ([*start_of_each, "participant"], [*start_of_each, "group"])

"""The job scripts of the queues that cannot be run here, and of workers inside a SIF."""

import os
import subprocess
from pathlib import Path
from types import SimpleNamespace

import dask_jobqueue
import pytest

from bids_app.errors import AppError
from bids_app.registry import RunSettings
from bids_app.run.dask import DaskExecutor, queue_arguments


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


def test_waiting_for_workers_is_not_silent(caplog):
    client = SimpleNamespace(status="running", nthreads=dict)
    pool = DaskExecutor(client, RunSettings(bids_dir=".", output_dir=".", cluster_wait=200))
    pool.worker_seen -= 130
    pool._mind_workers()
    pool._mind_workers()
    assert caplog.text.count("their logs are in") == 1
    pool.worker_seen -= 100
    with pytest.raises(AppError, match="--cluster-wait"):
        pool._mind_workers()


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

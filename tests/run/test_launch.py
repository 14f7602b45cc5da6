"""The job scripts of the queues that cannot be run here, and of workers inside a SIF."""

import dask_jobqueue
import pytest

from bids_app.run.launch import queue_arguments
from bids_app.settings import Settings


@pytest.mark.parametrize("kind", ["slurm", "pbs", "sge", "lsf"])
def test_job_scripts(kind, tmp_path):
    options = ["host=127.0.0.1", "queue=long", 'job_script_prologue=["module load apptainer"]']
    where = {"bids_dir": tmp_path / "my data; ls", "output_dir": tmp_path, "cluster_image": "app.sif"}
    where["bids_dir"].mkdir()
    settings = Settings(**where, cluster=kind, cluster_option=options)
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
        study, tmp_path, "participant", "--cluster", "pbs", "--cluster-wait", 5, "--cluster-option", "host=127.0.0.1"
    )
    assert finished.code == 64
    assert "qsub" in finished.stderr

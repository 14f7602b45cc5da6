"""A real, one-node Slurm gives the tables of a serial run."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.run.study import QUICK, start, tables

SUBMIT = Path(__file__).parents[2] / "docs/examples/submit.sh"


@pytest.mark.system
def test_the_documented_array_and_its_group_job(tools, study, serial_output, tmp_path):
    script = '"$@"; while squeue -h | grep -q .; do sleep 1; done'
    command = [tools / "slurm-one-node.sh", "bash", "-ec", script, "-", SUBMIT, study, tmp_path, "2", *QUICK]
    environment = {**os.environ, "APP": f"{sys.executable} -m bids_app", "TIME": "20"}
    subprocess.run(command, env=environment, check=True, timeout=600)
    assert tables(tmp_path) == tables(serial_output)
    assert (tmp_path / "group/recordings.tsv").read_text().count("\tincluded\t") == 4


@pytest.mark.system
def test_dask_on_slurm(tools, study, serial_output, tmp_path):
    cluster = ["--cluster", "slurm", "--nprocs", 2, "--cluster-wait", 120]
    options = ["--cluster-option", "host=127.0.0.1", "walltime=00:20:00"]
    job = start(
        study, tmp_path, "participant", *QUICK, *cluster, *options, prefix=[tools / "slurm-one-node.sh"]
    )
    log = job.communicate(timeout=600)[1]
    assert job.returncode == 0, log
    assert "tls://127.0.0.1" in log
    assert tables(tmp_path) == tables(serial_output)
    assert not list(tmp_path.glob(".work/dask/.dask-jobqueue*"))  # the keys are gone


OUTLIVE = """
import functools, logging, sys
from bids_app.registry import RunSettings
from bids_app.run.dask import dask_executor
from bids_app.run.execute import Task, execute
logging.basicConfig(level="WARNING")
options = ["host=127.0.0.1", "walltime=1"]
folders = {"bids_dir": ".", "output_dir": "."}
settings = RunSettings(**folders, cluster="slurm", cluster_option=options, cluster_wait=200)
code = "import os, time; os.mkdir(f'try-{time.time()}'); time.sleep(999 * (len(os.listdir()) < 4))"
with dask_executor(settings, 1, 500) as pool:
    sys.exit(len(execute(pool, [Task("a", functools.partial(exec, code, {}))], "Tasks", settings)))
"""


@pytest.mark.validate
def test_a_task_outlives_two_of_slurms_time_limits(tools, tmp_path):
    command = [tools / "slurm-one-node.sh", sys.executable, "-c", OUTLIVE]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr
    assert len(list(tmp_path.glob("try-*"))) == 3
    assert done.stderr.count("time limit") >= 2, done.stderr
    assert "memory" not in done.stderr

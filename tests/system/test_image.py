"""The image, run as a locked-down user would: read-only, offline, with an unknown uid and no home."""

import json
import os
import shutil
import tempfile
from pathlib import Path

import pytest

from tests.run.study import QUICK, tables
from tests.system.engines import TAG, Plain, WithTools, call

pytestmark = pytest.mark.system
ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def engine():
    tools = os.environ.get("BIDS_APP_TEST_TOOLS")
    found = WithTools(Path(tools).absolute()) if tools else Plain.find()
    if not found:
        pytest.skip("needs Podman or Docker")
    found.build(ROOT)
    return found


def test_the_image_is_under_1300_megabytes(engine):
    assert int(call(engine.name, "image", "inspect", "--format", "{{.Size}}", TAG).stdout) < 1.3e9


def test_both_levels(engine, request, tmp_path):
    has_data = os.environ.get("BIDS_APP_TEST_DATA")
    bids = request.getfixturevalue("real_data") / "sample" if has_data else request.getfixturevalue("study")
    for level in ("participant", "group"):
        done = engine.run_locked_down(bids, tmp_path, level)
        assert done.stdout == ""
        assert all(line[:2].isdecimal() for line in done.stderr.splitlines()), done.stderr
    qc = json.loads(next(tmp_path.glob("sub-01/meg/*_qc.json")).read_text())
    assert qc["HeadPointDistanceMedian"] <= 2.5
    assert list(tmp_path.glob("group/meg/*meas-corr_contrast-mean_stat-mean*relmat.tsv"))
    assert all("<img" in (tmp_path / page).read_text() for page in ("sub-01.html", "group.html"))


def test_the_hosts_python_path_and_home_are_ignored(engine, study, tmp_path):
    packages = tmp_path / ".local/lib/python3.11/site-packages"
    packages.mkdir(parents=True)
    (packages / "pydantic.py").write_text("raise SystemExit('the host leaked in')")
    (packages / "usercustomize.py").write_text("print('the host leaked in')")
    mounts = ["-v", f"{tmp_path}:{tmp_path}:ro", "-v", f"{study}:/data:ro"]
    leaks = ["-e", f"HOME={tmp_path}", "-e", f"PYTHONPATH={packages}"]
    done = engine.run("--read-only", *mounts, *leaks, TAG, "/data", "/out", "participant", "--dry-run")
    assert done.stdout.startswith("recording\t")


def test_the_cpu_quota_and_memory_limit_are_seen(engine):
    code = "from bids_app.run.resources import *; print(cpu_quota(), memory_limit_mb())"
    done = engine.run("--cpus", 1, "--memory", "900m", "--entrypoint", "python", TAG, "-c", code)
    assert done.stdout.split() == ["1", "900"]


@pytest.mark.usefixtures("engine")
@pytest.mark.skipif(not os.environ.get("BIDS_APP_TEST_APPTAINER"), reason="set BIDS_APP_TEST_APPTAINER=1")
def test_the_sif_as_an_ordinary_user_from_an_array_job(tools, study, serial_output):
    with tempfile.TemporaryDirectory(dir="/var/tmp") as name:
        folder = Path(name)
        shutil.copytree(study, folder / "data")
        (folder / "out").mkdir()
        call("podman", "save", "-o", folder / "app.tar", TAG)
        build = ["build", "--mksquashfs-args", "-comp lz4", "app.sif", "docker-archive:app.tar"]
        call(tools / "apptainer.sh", *build, cwd=folder)
        call("chown", "-R", "12345:12345", folder)
        app = f"{tools}/apptainer.sh run --unsquash --cleanenv --containall -B {folder}/data:{folder}/data:ro"
        environment = {**os.environ, "AS_UID": "12345", "TIME": "20", "APP": f"{app} -B {folder}/out app.sif"}
        script = '"$@"; while squeue -h | grep -q .; do sleep 1; done'
        submit = [ROOT / "docs/examples/submit.sh", "data", "out", 2, *QUICK]
        call("mkdir", "-m", "777", "-p", folder / "out/logs")
        call(tools / "slurm-one-node.sh", "bash", "-ec", script, "-", *submit, cwd=folder, env=environment)
        assert tables(folder / "out").keys() == tables(serial_output).keys()
        assert (folder / "out/group/recordings.tsv").stat().st_uid == 12345

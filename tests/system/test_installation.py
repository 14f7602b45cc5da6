"""Installed outside the checkout, the package holds all that the main job needs."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.system
ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_main_job_runs(source, study, tmp_path):
    requirement = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        subprocess.run([sys.executable, "-m", "build", "--outdir", tmp_path, ROOT], check=True)
        (requirement,) = tmp_path.glob("*.whl")
    site = tmp_path / "site"
    subprocess.run(
        [sys.executable, "-m", "pip", "install", "--no-deps", "--target", site, requirement], check=True
    )
    how = {"cwd": tmp_path, "env": {**os.environ, "PYTHONPATH": str(site)}, "check": True}
    where = subprocess.run(
        [sys.executable, "-c", "import bids_app; print(bids_app)"], capture_output=True, **how
    )
    assert str(site) in where.stdout.decode()
    options = [
        "--participant-label",
        "01",
        "--bands",
        "alpha",
        "--analyses",
        "connectome",
        "--measures",
        "corr",
    ]
    subprocess.run([site / "bin/bids_app", study, "out", "participant", *options], **how)
    assert list(tmp_path.glob("out/sub-01/meg/*desc-symmetric_relmat.tsv"))
    assert (tmp_path / "out/sub-01.html").exists()

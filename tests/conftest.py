import io
import os
import shutil
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

# Tests run side by side, one to a core.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MPLBACKEND="Agg")

import pytest
from hypothesis import settings

from bids_app.cli import main
from bids_app.derivatives.write import locked

settings.register_profile("repeatable", derandomize=True, deadline=None, database=None)
settings.load_profile("repeatable")


@dataclass
class Finished:
    code: int
    stdout: str
    stderr: str


@pytest.fixture(scope="session")
def real_data():
    folder = os.environ.get("BIDS_APP_TEST_DATA")
    if not folder:
        pytest.skip("needs real recordings: set BIDS_APP_TEST_DATA to their folder")
    assert (Path(folder) / "sample").is_dir(), f"BIDS_APP_TEST_DATA={folder} holds no sample/"
    return Path(folder).absolute()


@pytest.fixture(scope="session")
def run_app():
    # Workers are forked from here, and would each import these again.
    for module in (
        "run.recording",
        "modality.meg",
        "modality.eeg",
        "analyses.spectra.features",
        "report.participant",
    ):
        import_module(f"bids_app.{module}")

    def run(*arguments):
        with redirect_stdout(io.StringIO()) as stdout, redirect_stderr(io.StringIO()) as stderr:
            code = main([str(argument) for argument in arguments])
        return Finished(code, stdout.getvalue(), stderr.getvalue())

    return run


@pytest.fixture(scope="session")
def made_once(tmp_path_factory):
    """``made_once(name, make)`` gives a folder that ``make`` filled, once for all of pytest's processes."""
    root = tmp_path_factory.getbasetemp()
    root = root.parent if "PYTEST_XDIST_WORKER" in os.environ else root

    def get(name, make):
        with locked(root, name):
            if not (root / f"{name}.made").exists():
                make(root / name)
                (root / f"{name}.made").touch()
        return root / name

    return get


@pytest.fixture(scope="session")
def sample_output(real_data, run_app, made_once):
    """The real sample, with the defaults and parcel signals. Do not write into it."""

    def make(folder):
        finished = run_app(real_data / "sample", folder, "participant", "--save-parcel-signals")
        assert finished.code == 0, finished.stderr

    return made_once("sample_output", make)


@pytest.fixture(scope="session")
def study(made_once):
    """Two participants with two runs each. Do not write into it."""
    from tests.run.study import write_study

    return made_once("study", lambda folder: write_study(folder, 2, runs=2))


@pytest.fixture(scope="session")
def serial_output(study, run_app, made_once):
    """The study's QUICK outputs, one recording after another. Do not write into it."""
    from tests.run.study import QUICK

    def make(folder):
        finished = run_app(study, folder, "participant", *QUICK, "--nprocs", 1)
        assert finished.code == 0, finished.stderr

    return made_once("serial_output", make)


@pytest.fixture
def output(serial_output, tmp_path):
    """A finished output folder of the test's own."""
    return shutil.copytree(serial_output, tmp_path / "out")


@pytest.fixture
def data(study, tmp_path):
    """A copy of the study that the test may change."""
    return shutil.copytree(study, tmp_path / "data")

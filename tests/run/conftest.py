import shutil

import pytest


@pytest.fixture
def output(serial_output, tmp_path):
    """A finished output folder of the test's own."""
    return shutil.copytree(serial_output, tmp_path / "out")


@pytest.fixture
def data(study, tmp_path):
    """A copy of the study that the test may change."""
    return shutil.copytree(study, tmp_path / "data")

import json
import shutil

import pytest

from tests.dataset.trees import annex


@pytest.mark.slow
def test_faulty_recordings_are_named_and_the_rest_finish(tmp_path, real_data, run_app):
    root = shutil.copytree(real_data / "sample", tmp_path / "bids", copy_function=shutil.copyfile)
    for folder in (root, *(path for path in root.rglob("*") if path.is_dir())):
        folder.chmod(0o755)
    meg = root / "sub-01/meg"
    signal = (meg / "sub-01_task-audiovisual_meg.fif").read_bytes()
    for task, content in {"cut": signal[:5_000_000], "empty": b"", "absent": b"x", "json": signal}.items():
        (meg / f"sub-01_task-{task}_meg.fif").write_bytes(content)
    annex(root, meg / "sub-01_task-absent_meg.fif", present=False)
    (meg / "sub-01_task-json_meg.json").write_text('{"TaskName": "json",}')
    (meg / "sub-01_coordsystem.json").write_text("{}", encoding="utf-16")
    (root / "sub-01/anat/sub-01_T1w.json").write_text('{"AnatomicalLandmarkCoordinates": [1, 2, 3]}')

    options = ("--analyses", "connectome", "--bands", "alpha", "--no-report", "--nprocs", 1)
    done = run_app(root, tmp_path / "out", "participant", *options)
    assert done.code == 1 and "Traceback" not in done.stderr
    for cause in ("cut short", "is empty", "datalad get", "not valid JSON", "not valid BIDS"):
        assert cause in done.stderr
    qc = json.loads((tmp_path / "out/sub-01/meg/sub-01_task-audiovisual_qc.json").read_text())
    assert any("AnatomicalLandmarkCoordinates" in warning for warning in qc["Warnings"])

"""What the release of format 1 offered and wrote still works. That release is installed from git, and run."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bids_app
from bids_app.cli import settings_of_command
from bids_app.cli.parser import option_forms
from bids_app.derivatives import atomic
from bids_app.derivatives.group_ledger import GroupLedger
from bids_app.derivatives.results import find_outputs
from tests.report.pages import Page

pytestmark = pytest.mark.slow
ROOT = Path(__file__).parents[2]
RELEASE = "6c0d6a5"
ANALYSES = ("--analyses", "connectome", "cca", "networks", "modulation", "timescale")
PARTICIPANT = [
    *ANALYSES,
    *(
        "--bands",
        "alpha",
        "--measures",
        "corr",
        "pcorr",
        "--atlas",
        "Giles38",
        "--conditions",
        "task",
        "baseline",
    ),
    *("--modulation-seed", "motor", "-38", "-22", "54", "--permutations", "49", "--grid-mm", "14"),
    *("--cca-bands", "alpha", "--cca-window", "20", "--cca-step", "10", "--surrogates", "49"),
    *("--no-artifact-ica", "--head-model", "sphere", "--no-report"),
]
GROUP = ["--components", "4", "--permutations", "49"]
SIMULATE = """
import dataclasses, pathlib
from bids_app.simulate.dataset import write_dataset
from bids_app.simulate.scenario import find_scenario
columns = lambda number: {"group": "ab"[number % 2]}
scenario = dataclasses.replace(find_scenario("luckhoo"), duration=100, systems=("ctf",), columns=columns)
write_dataset(pathlib.Path("data"), scenario, 4)
"""
LIST_OPTIONS = """
import json
from bids_app.settings.parser import option_forms
keys = "name", "flags", "default", "choices", "count", "repeatable"
print(json.dumps([
    {key: getattr(form, key) for key in keys} | {"kind": form.kind.__name__}
    for forms in option_forms().values() for form in forms
]))
"""


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    """Runs the released Python in a folder of its own."""
    folder = tmp_path_factory.mktemp("released")
    commit = subprocess.check_output(["git", "rev-parse", RELEASE], cwd=ROOT, text=True).strip()
    install = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--target", folder / "site"]
    subprocess.run([*install, f"git+{ROOT.as_uri()}@{commit}"], check=True)

    def run(*arguments):
        environment = {**os.environ, "PYTHONPATH": str(folder / "site")}
        done = subprocess.run(
            [sys.executable, *arguments], cwd=folder, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    assert str(folder) in run("-c", "import bids_app; print(bids_app)")
    run.folder = folder
    return run


@pytest.fixture(scope="module")
def old(released):
    released("-c", SIMULATE)
    released("-m", "bids_app", "data", "out", "participant", *PARTICIPANT)
    released("-m", "bids_app", "data", "out", "group", *GROUP, "--group-contrast", "group", "--no-report")
    assert json.loads((released.folder / "out/dataset_description.json").read_text())["FormatVersion"] == 1
    return released.folder


@pytest.fixture
def out(old, tmp_path):
    return shutil.copytree(old / "out", tmp_path / "out", ignore=shutil.ignore_patterns(".work"))


def results(folder, where="sub-*"):
    ledgers = ("provenance.json", "qc.json")
    paths = (path for path in folder.glob(f"{where}/**/*.*") if not path.name.endswith(ledgers))
    return {path.relative_to(folder): path.read_bytes() for path in paths}


def test_load_reads_the_old_folder_and_leaves_it_as_it_is(out):
    before = {path: path.read_bytes() for path in out.rglob("*.json")}
    loaded = bids_app.load(out)
    edges = loaded.connectomes("alpha", "corr", condition="whole")
    (path,) = out.glob("sub-01/meg/*meas-corr_stat-value_desc-symmetric_relmat.tsv")
    expected = pd.read_csv(path, sep="\t", index_col="Node").to_numpy()[np.triu_indices(38, 1)]
    np.testing.assert_allclose(edges.query("participant_id == 'sub-01'")["value"], expected)
    assert set(edges["group"]) == {"a", "b"} and loaded.cca()["participant_id"].nunique() == 4
    with pytest.warns(RuntimeWarning, match="older method"):
        assert len(loaded.group(contrast="group", measure="corr", condition="whole")) == len(expected)
    assert before == {path: path.read_bytes() for path in out.rglob("*.json")}


@pytest.mark.parametrize("raw_data", [True, False])
def test_the_group_level_and_the_reports_take_the_old_folder(run_app, old, out, tmp_path, raw_data):
    data = old / "data"
    if not raw_data:
        data = shutil.copytree(data, tmp_path / "data", ignore=shutil.ignore_patterns("sub-*"))
    finished = run_app(data, out, "group", *GROUP, "--group-contrast", "group")
    assert finished.code == 0, finished.stderr
    assert run_app(data, out, "participant", "--reports-only", "--participant-label", "01").code == 0
    assert results(out) == results(old / "out")

    ledger, before = GroupLedger.of(out), GroupLedger.of(old / "out")
    assert set(before.files) <= set(ledger.files) and not ledger.outdated
    means = [name for name in before.files if "stat-mean" in name and name.endswith(".tsv")]
    assert means and all((out / name).read_bytes() == (old / "out" / name).read_bytes() for name in means)
    for name in (name for name in [*before.files, "group/recordings.tsv"] if name.endswith(".tsv")):
        then, now = (
            (folder / name).read_text().partition("\n")[0].split("\t") for folder in (old / "out", out)
        )
        assert now[: len(then)] == then, name
    for page in ("group.html", "sub-01.html"):
        text = Page(out / page).text
        assert "could not be made" not in text
        assert all(
            word in text for word in ("Connectomes", "Windowed CCA", "Networks", "Modulation", "Time scale")
        )


def test_a_band_is_added_and_every_old_file_stays(run_app, old, out):
    command = (old / "data", out, "participant", *PARTICIPANT, "--participant-label", "01")
    finished = run_app(*(word for word in command if word != "cca"))  # the CCA has a new default since
    assert "1 up to date" in finished.stderr or "revision" in finished.stderr
    only_connectomes = [word for word in command if word not in ANALYSES[2:]]
    finished = run_app(*only_connectomes, "--bands", "theta")
    assert finished.code == 0 and "replaced" not in finished.stderr, finished.stderr
    tables = {path: content for path, content in results(old / "out").items() if path.suffix == ".tsv"}
    assert tables.items() < results(out).items()
    assert find_outputs(out)[0].find("relmat", band="theta")
    finished = run_app(old / "data", out, "group", "--analyses", "connectome", *GROUP, "--no-report")
    assert finished.code == 0, finished.stderr
    sidecar = next(out.glob("group/meg/*band-alpha_meas-corr_contrast-mean_stat-mean_desc-symmetric_*.json"))
    assert len(json.loads(sidecar.read_text())["Participants"]) == 4


@pytest.mark.parametrize("writes", range(3))
def test_a_kill_during_the_migration_loses_nothing(run_app, old, out, monkeypatch, writes):
    allowed, write = iter(range(writes)), atomic.write_atomically

    def write_until_killed(path, fill):
        if next(allowed, None) is None:
            raise KeyboardInterrupt
        write(path, fill)

    with monkeypatch.context() as patch:
        patch.setattr(atomic, "write_atomically", write_until_killed)
        assert run_app(old / "data", out, "group", "--analyses", "cca", "--no-report").code == 130
    assert run_app(old / "data", out, "group", "--analyses", "timescale", "--no-report").code == 0
    assert json.loads((out / "dataset_description.json").read_text())["FormatVersion"] == 2
    assert [len(one.results) for one in find_outputs(out)] == [
        sum(len(record["files"]) for record in json.loads(path.read_text())["records"])
        for path in sorted(old.glob("out/sub-*/meg/*provenance.json"))
    ]
    assert (
        results(out) == results(old / "out")
        and results(out, "group").keys() >= results(old / "out", "group").keys()
    )
    known = GroupLedger.of(out)
    assert all(name in known.origins for name in GroupLedger.of(old / "out").files)


def test_every_released_flag_and_config_key_is_taken(released, tmp_path):
    today = {form.name: form for forms in option_forms().values() for form in forms}
    examples = {
        **dict.fromkeys(("bands", "cca_bands", "cca_map_band"), ("mu=9-11",)),
        **{"shard": ["1/2"], "cca_pair": ["a", "b", "c"], "modulation_seed": ["a", "1", "2", "3"]},
        **{"cca_task_epoch": ["0", "2"], "cluster_option": ["queue=long"], "cca_leakage_variance": ["0.9"]},
        **{"grid_mm": ["6"], "reg": ["0.1"], "cca_modes": ["2"]},
    }
    options = json.loads(released("-c", LIST_OPTIONS))
    assert len(options) > 80
    for option in options:
        name, form = option["name"], today[option["name"]]
        # A list of defaults may grow.
        assert set((option["default"] or "").split()) <= set((form.default or "").split()), name
        assert bool(option["default"]) == bool(form.default), name
        plain = ["20", "30"] if option["count"] == 2 else [] if option["kind"] == "bool" else ["20"]
        base = ["in", "out", "group", *(["--cluster", "slurm"] if name.startswith("cluster_") else [])]
        for values in [[choice] for choice in option["choices"]] or [list(examples.get(name, plain))]:
            for flag in option["flags"]:
                spellings = {flag, flag[:2] + flag[2:].replace("-", "_")}
                given = {
                    getattr(settings_of_command([*base, spelling, *values]), name) for spelling in spellings
                }
                if flag.startswith("--"):
                    value = True if not values else values if option["count"] else values[0]
                    (tmp_path / "config.toml").write_text(f"{flag[2:]} = {json.dumps(value)}")
                    given.add(
                        getattr(
                            settings_of_command([*base, "--config-file", str(tmp_path / "config.toml")]), name
                        )
                    )
                assert len(given) == 1 and None not in given, flag


@pytest.mark.parametrize("page", ["api.md", "outputs.md"])
def test_the_released_examples_run(old, page):
    text = subprocess.check_output(["git", "show", f"{RELEASE}:docs/{page}"], cwd=ROOT, text=True)
    examples = re.findall(r"^```python\n(.*?)^```", text, re.S | re.M)
    assert examples
    for code in examples:
        subprocess.run(
            [sys.executable, "-c", code], cwd=old, env={**os.environ, "PYTHONPATH": str(ROOT)}, check=True
        )

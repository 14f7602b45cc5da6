import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

import boutiques
import pytest

import bids_app
from bids_app.cli import settings_of_command
from bids_app.cli.parser import option_forms

BASE = ["in", "out", "participant"]


def test_aliases_underscores_and_prefixes():
    words = "in out subject --participant_label sub-01 02 -t task-rest --session_id=a"
    words += " --n_cpus 3 --skip_bids_validator"
    settings = settings_of_command(
        [*words.split(), "--within=a_b", "--modulation-seed", "m1", "-38", "-22.5", "54"]
    )
    assert (settings.level, settings.participant_label) == ("participant", ("01", "02"))
    assert (settings.task_label, settings.session_label, settings.nprocs) == (("rest",), ("a",), 3)
    assert settings.skip_bids_validation
    assert settings.within == "a_b"
    assert settings.modulation_seed == (("m1", "-38", "-22.5", "54"),)


@pytest.mark.parametrize(
    ("words", "code", "said"),
    [
        ("in out session", 17, "participant or group"),
        ("in out", 64, "required"),
        ("in out participant --band alpha", 64, "the nearest is --bands"),
        ("in out participant --bands x=13-8", 64, "0.5 Hz higher"),
        ("in out participant --bands a=1-4 a=4-8", 64, "same name"),
        ("in out participant --reg nan", 64, "--reg"),
        ("in out participant --shard 0/3", 64, "I/N"),
        ("in out participant --conditions a a", 64, "different"),
        ("in out participant --inverse mne --reg-method least", 64, "beamformer"),
        ("absent out participant", 66, "absent"),
        ("in out participant --config-file absent.toml", 66, "absent.toml"),
        ("in out participant --trans-dir absent", 66, "--trans-dir"),
        ("in in/out participant", 64, "never written"),
        ("in out participant -w in", 64, "never written"),
        ("in out participant", 16, "dataset_description.json"),
        ("in out group", 18, "participant level first"),
    ],
)
def test_refusals_have_their_exit_code_and_write_nothing(run_app, tmp_path, monkeypatch, words, code, said):
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()
    finished = run_app(*words.split())
    assert (finished.code, finished.stdout) == (code, "")
    assert said in finished.stderr
    assert [path.name for path in tmp_path.rglob("*")] == ["in"]


@pytest.mark.parametrize("flag", ["--help", "--version"])
def test_help_and_version_load_no_numerical_library(flag):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "bids_app", flag], capture_output=True, text=True
    )
    assert done.returncode == 0
    assert "bids_app" in done.stdout
    assert "pydantic" in done.stderr
    assert "numpy" not in done.stderr


def test_the_main_process_loads_no_numerical_library():
    code = "import sys, bids_app.run.levels; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_every_option_is_read_somewhere():
    package = Path(bids_app.__file__).parent
    source = "".join(path.read_text() for path in package.rglob("*.py"))
    names = [form.name for forms in option_forms().values() for form in forms]
    assert [name for name in names if not re.search(rf"(settings|options|self)\.{name}\b", source)] == []


def test_bosh_accepts_the_descriptor_and_its_command_parses(run_app, tmp_path):
    (tmp_path / "app.json").write_text(run_app("--bids-exec-spec").stdout)
    boutiques.bosh(["validate", str(tmp_path / "app.json")])  # raises if it is invalid
    inputs = {
        "InputDataset": ["in"],
        "OutputLocation": "out",
        "AnalysisLevel": "dataset",
        "bands": ["beta"],
        "quiet": True,
    }
    simulated = boutiques.bosh(["exec", "simulate", str(tmp_path / "app.json"), "-i", json.dumps(inputs)])
    settings = settings_of_command(shlex.split(simulated.shell_command)[1:])
    assert (settings.level, settings.bands[0].name, settings.quiet) == ("group", "beta", True)


def test_the_descriptor_takes_the_ids_of_bep027(run_app, tmp_path):
    (path := tmp_path / "app.json").write_text(run_app("--bids-exec-spec").stdout)

    def command(**inputs):
        return shlex.split(
            boutiques.bosh(["exec", "simulate", str(path), "-i", json.dumps(inputs)]).shell_command
        )

    inputs = {"InputDataset": ["in"], "OutputLocation": "out", "AnalysisLevel": "subject"}
    assert command(**inputs) == ["bids_app", "in", "out", "subject"]
    assert command(**inputs, Help=True, ToolVersion=True)[-2:] == ["--help", "--version"]
    assert json.loads(path.read_text())["custom"]["BIDSAppSpecVersion"]
    for wrong in (inputs | {"bids_dir": "in"}, {"InputDataset": ["in"], "AnalysisLevel": "subject"}):
        with pytest.raises(Exception, match=r"(?i)valid|required|exclusive"):
            command(**wrong)

import pytest

from bids_app.cli import settings_of_command

BASE = ["in", "out", "participant"]


def test_the_config_file_equals_the_command_line_and_yields_to_it(tmp_path):
    config = tmp_path / "study.toml"
    config.write_text(
        'bands = ["alpha", "mu=9-11.5"]\ngrid_mm = 10\nno-artifact-ica = true\nparticipant-label = 12\n'
        'cca-pair = ["v", "a,b", "c"]\nreg = 0.2\nn_cpus = 2\n'
    )
    words = "--bands alpha mu=9-11.5 --grid-mm 10 --no-artifact-ica --participant-label 12 --cca-pair v a,b c"
    typed = settings_of_command([*BASE, *words.split(), "--reg", "0.1", "--nprocs", "2"])
    assert settings_of_command([*BASE, "--config-file", str(config), "--reg", "0.1"]) == typed


@pytest.mark.parametrize(
    ("content", "said"),
    [
        ('bandz = ["alpha"]', "the nearest is bands"),
        ("grid-mm = 0.1", "--grid-mm"),
        ("bands = [", "study.toml"),
        ("[connectivity]\nx = 1", "unknown key 'connectivity'"),
        ("nprocs = 1\nn_cpus = 2", "set twice"),
    ],
)
def test_a_wrong_config_file_is_named(run_app, tmp_path, content, said):
    (tmp_path / "study.toml").write_text(content)
    finished = run_app(*BASE, "--config-file", tmp_path / "study.toml")
    assert finished.code == 64
    assert said in finished.stderr
    assert "study.toml" in finished.stderr


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('[recording."sub-01"]\nreg = 0.1', "--reg must be the same"),
        ('[recording."sub-01"]\nrank = 1', '[recording."sub-01"]: --rank'),
        ('[recording."01"]\nrank = 60', "name the recordings by sub"),
        ("[recording]\nrank = 60", "must hold tables"),
    ],
)
def test_a_table_that_cannot_work_is_refused(run_app, tmp_path, text, words):
    (tmp_path / "study.toml").write_text(text)
    finished = run_app(tmp_path, tmp_path / "out", "participant", "--config-file", tmp_path / "study.toml")
    assert finished.code == 64 and words in finished.stderr


@pytest.mark.parametrize(
    ("words", "config", "seconds"),
    [
        ("", "", None),
        ("--tsss -q", "", 10),
        ("--tsss 4", "", 4),
        ("", "tsss = true", 10),
        ("", "tsss = false", None),
    ],
)
def test_a_value_may_be_optional(tmp_path, words, config, seconds):
    (path := tmp_path / "study.toml").write_text(config)
    assert (
        settings_of_command(["in", "out", "participant", "--config-file", str(path), *words.split()]).tsss
        == seconds
    )

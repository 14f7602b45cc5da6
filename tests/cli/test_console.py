import logging
import re

import pytest

from bids_app.cli import settings_of_command
from bids_app.cli.console import Console
from bids_app.cli.parser import build_parser
from bids_app.derivatives.description import write_description
from bids_app.notices import declared, warn
from bids_app.run.logs import APP_LOGGER, LAST, handling, relay


def warn_as_a_cohort_does(output_dir, *options):
    with handling(console := Console()):
        console.follow(settings_of_command(["in", str(output_dir), "participant", *options]))
        warn("invalid-bids", "Not valid.")
        for number in range(30):
            relay(f"sub-{number:02}", (logging.WARNING, f"Moved by {number} mm.", "head-moved"))
        warn("not-declared", "Something new.")
        warn("confounded-contrast", "It goes with Rank.")
        warn("no-worker", "Still waiting.")
        APP_LOGGER.info("Finished.", extra=LAST)


def test_the_console_gives_each_kind_once_the_gravest_first_and_the_log_keeps_all(tmp_path, capsys):
    write_description(tmp_path, tmp_path / "in")
    warn_as_a_cohort_does(tmp_path)
    assert [line[17:] for line in capsys.readouterr().err.splitlines()] == [
        "Still waiting.",
        "Results may be wrong:",
        "- [confounded-contrast] Once: It goes with Rank.",
        "- [head-moved] 30 times, such as: sub-00: Moved by 0 mm. "
        + declared()["Results may be wrong"]["head-moved"],
        "- [not-declared] Once: Something new.",
        "Notes:",
        "- [invalid-bids] Once: Not valid.",
        f"All 33 warnings are at the end of {tmp_path / 'logs/warnings.log'}.",
        "Finished.",
    ]
    log = (tmp_path / "logs/warnings.log").read_text()
    assert log.count("Moved by") == 30 and "Not valid." in log


@pytest.mark.parametrize("case", ["dry run", "unopened", "another program's"])
def test_with_no_log_of_our_own_nothing_is_written_or_left_unsaid(tmp_path, capsys, case):
    if case == "dry run":
        write_description(tmp_path, tmp_path / "in")
    if case == "another program's":
        (tmp_path / "dataset_description.json").write_text('{"Name": "Theirs"}')
    warn_as_a_cohort_does(tmp_path, *["--dry-run"] * (case == "dry run"))
    assert capsys.readouterr().err.count("Moved by") == 30 and not (tmp_path / "logs").exists()


def test_verbose_gives_each_warning_as_it_comes(tmp_path, capsys):
    warn_as_a_cohort_does(tmp_path, "--verbose")
    said = capsys.readouterr().err
    assert said.count("Moved by") == 30 and said.index("Not valid") < said.index("Moved by")


def test_remedies_name_options_that_exist():
    remedies = " ".join(remedy for own in declared().values() for remedy in own.values())
    help_text = build_parser().format_help()
    assert [flag for flag in re.findall(r"--[a-z-]+", remedies) if flag not in help_text] == []

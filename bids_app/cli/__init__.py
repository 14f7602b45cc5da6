"""The ``bids_app`` command. Heavy imports wait until the options are known, so that --help is quick."""

import json
import logging
import shlex
import signal
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from bids_app.cli.console import Console
from bids_app.cli.parser import parse_arguments, resolve_settings, with_hyphens
from bids_app.errors import AppError
from bids_app.run.logs import LAST, explain, handling
from bids_app.settings import Settings

logger = logging.getLogger(__name__)


class _Terminated(KeyboardInterrupt):
    """SIGTERM, as a scheduler sends at the time limit."""


def main(argv: Sequence[str] | None = None) -> int:
    """Run the app, and return its exit code."""
    words = list(sys.argv[1:] if argv is None else argv)
    earlier_handler = signal.signal(signal.SIGTERM, _terminate)
    with handling(console := Console()):
        try:
            if "--bids-exec-spec" in with_hyphens(words):
                from bids_app.cli.boutiques import descriptor

                print(json.dumps(descriptor(), indent=2))
                return 0
            settings = settings_of_command(words)
            console.follow(settings)
            return _run(settings, shlex.join(["bids_app", *words]))
        except KeyboardInterrupt as stop:
            logger.error("Stopped. Finished work is kept; run the same command to go on.", extra=LAST)
            return 128 + (signal.SIGTERM if isinstance(stop, _Terminated) else signal.SIGINT)
        except Exception as error:
            logger.error(explain(error), extra=LAST)
            return error.exit_code if isinstance(error, AppError) else 1
        finally:
            console.summarise()
            signal.signal(signal.SIGTERM, earlier_handler)


def _terminate(*_: object) -> NoReturn:
    raise _Terminated


def settings_of_command(words: Sequence[str]) -> Settings:
    given = parse_arguments(words)
    if "config_file" not in given:
        return resolve_settings(given, {}, None)
    from bids_app.cli.config import with_config

    config = Path(given.pop("config_file"))
    return with_config(given, config)


def _run(settings: Settings, command: str) -> int:
    from bids_app.run.execute import prepare_environment

    prepare_environment(settings)
    from bids_app.run.levels import run_level

    return run_level(settings, command)

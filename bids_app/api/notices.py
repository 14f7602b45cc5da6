"""Telling a Python caller what the command would log."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from bids_app.notices import Notice
from bids_app.run.logs import collected_warnings

_CALLER = 4  # this generator, contextlib, the public function, and then whoever called it


@contextmanager
def as_python_warnings() -> Iterator[list[Notice]]:
    """Each of the app's warnings becomes a ``RuntimeWarning`` as the block ends."""
    with collected_warnings() as notices:
        try:
            yield notices
        finally:
            for notice in notices:
                warnings.warn(notice.sentence, RuntimeWarning, stacklevel=_CALLER)

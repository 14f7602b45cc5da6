"""Sharing a report's sections with a forked process changes nothing but the time."""

import os
import platform
import signal
import time

import pytest

from bids_app.maths.threads import using_threads
from bids_app.notices import warn
from bids_app.report.second_process import in_two_processes

pytestmark = pytest.mark.skipif(platform.system() != "Linux", reason="only Linux forks")


def shared(first, folder):
    """The last call waits until the first has begun, which must then be in the other process."""

    def begin():
        (folder / "begun").touch()
        return first()

    def last():
        for _ in range(3000):
            if (folder / "begun").exists():
                return "last"
            time.sleep(0.01)

    with using_threads(2):
        return in_two_processes([begin, lambda: 1, lambda: 2, last])


def test_values_keep_their_order_and_warnings_come_back(tmp_path, caplog):
    pid, *others = shared(lambda: warn("report-part-failed", "100% wrong.") or os.getpid(), tmp_path)
    assert pid != os.getpid() and others == [1, 2, "last"]
    assert [(one.code, one.getMessage()) for one in caplog.records] == [("report-part-failed", "100% wrong.")]


def test_what_a_killed_process_took_is_done_again(tmp_path, caplog):
    own = os.getpid()
    with caplog.at_level("INFO", "bids_app"):
        values = shared(lambda: os.getpid() == own or os.kill(os.getpid(), signal.SIGKILL), tmp_path)
    assert values == [True, 1, 2, "last"]
    assert "drawn again" in caplog.text


def test_an_error_is_raised_here(tmp_path):
    with pytest.raises(ZeroDivisionError):
        shared(lambda: 1 / 0, tmp_path)


def test_one_cpu_starts_no_process():
    assert in_two_processes([os.getpid] * 3) == [os.getpid()] * 3

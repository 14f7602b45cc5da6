import threading

import pytest

from bids_app.maths.threads import in_threads, using_threads


def test_pieces_run_side_by_side_and_come_back_in_order():
    meeting = threading.Barrier(3, timeout=30)
    with using_threads(3):
        assert in_threads(lambda item: (meeting.wait(), item)[1], range(6)) == list(range(6))


def test_nested_calls_start_no_more_threads():
    with using_threads(2):
        used = in_threads(lambda _: in_threads(lambda _: threading.get_ident(), range(4)), range(2))
    assert [len(set(threads)) for threads in used] == [1, 1]


def test_an_error_reaches_the_caller():
    with using_threads(2), pytest.raises(ZeroDivisionError):
        in_threads(lambda item: 1 / item, [1, 0, 2])

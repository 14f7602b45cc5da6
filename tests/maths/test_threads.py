import threading
import time

import numpy as np
import pytest

from bids_app.maths.inverse import leadfield
from bids_app.maths.inverse.activity_index import activity_index
from bids_app.maths.inverse.beamformer import lcmv_weights
from bids_app.maths.inverse.minimum_norm import sensor_gram
from bids_app.maths.threads import in_threads, side_by_side, using_threads


def test_pieces_run_side_by_side_and_come_back_in_order():
    meeting = threading.Barrier(3, timeout=30)
    with using_threads(3):
        assert in_threads(lambda item: (meeting.wait(), item)[1], range(6)) == list(range(6))


@pytest.mark.parametrize("count", [2, 3])
def test_nested_calls_share_the_allowance(count):
    busy, seen = [], []

    def leaf(item):
        busy.append(item)
        seen.append(len(busy))
        time.sleep(0.001 * (item % 3))
        busy.remove(item)
        return item

    def tree(first, depth):
        return in_threads(lambda at: tree(3 * at, depth - 1) if depth else leaf(at), range(first, first + 3))

    plain = tree(0, 3)
    with using_threads(count):
        assert [tree(0, 3) for _ in range(3)] == [plain] * 3
        meeting = threading.Barrier(count, timeout=30)  # none has been lost
        in_threads(lambda _: meeting.wait(), range(count))
    assert max(seen) == count


def test_the_error_is_that_of_the_first_call_even_if_it_fails_last():
    failed = threading.Event()

    def first():
        failed.wait(30)
        raise KeyError

    def second():
        failed.set()
        raise ValueError

    with using_threads(2), pytest.raises(KeyError):
        side_by_side(first, second)


def test_blocks_of_voxels_give_the_whole_grids_numbers(monkeypatch):
    rng = np.random.default_rng(0)
    gain, covariance = rng.standard_normal((50, 12, 3)), np.cov(rng.standard_normal((12, 100)))

    def numbers():
        fields = leadfield.LeadField(gain, 2)
        return np.c_[
            lcmv_weights(fields, covariance), activity_index(fields, covariance, sensor_gram(fields))
        ]

    whole = numbers()
    monkeypatch.setattr(leadfield, "_VALUES_AT_ONCE", 500)
    with using_threads(2):
        np.testing.assert_allclose(numbers(), whole, atol=1e-10)

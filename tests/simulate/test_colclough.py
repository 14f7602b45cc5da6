import numpy as np
import pytest

from bids_app.simulate.scenario import RecordingSpec
from bids_app.simulate.scenarios.colclough import network_activity


def test_the_nodes_do_not_all_start_from_rest():
    spec = RecordingSpec(0, None, "rest", 1, 10.0, 300, {}, np.random.default_rng(0))
    mean = network_activity(spec, 1000)[5:].mean(axis=0)
    # The input is 0.4 for 2 s in every 9. A node's sd is 0.13, so the margin is four standard errors.
    assert mean[[0, 10, -1]] == pytest.approx(0.4 * 2 / 9, abs=0.016)

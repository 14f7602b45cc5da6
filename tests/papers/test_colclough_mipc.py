"""mipc on Figure 4's bursting dipoles: with the paper's network, and with its links cut."""

import pytest

from benchmarks.accuracy_defaults import figure_4

pytestmark = pytest.mark.validate


@pytest.mark.parametrize("linked", [False, True])
def test_false_edges_keep_their_level(tmp_path, linked):
    """In the paper's 50 experiments. With the network, its ghosts count as false edges."""
    rates = figure_4(tmp_path, 50, seed=0, linked=linked).false_edges()
    print("\nFalse edges, %:", rates.round(1).to_dict())
    assert rates.to_numpy() == pytest.approx(5, abs=1.5)

"""mipc on Figure 4's bursting dipoles: with the paper's network, and with its links cut."""

import pytest

from benchmarks.accuracy_defaults import figure_4

pytestmark = pytest.mark.validate


def false_edges(folder, linked):
    rates = figure_4(folder, 24, seed=0, linked=linked).false_edges()
    print("\nFalse edges, %:", rates.round(1).to_dict())
    return rates


def test_with_the_links_cut(tmp_path):
    assert false_edges(tmp_path, linked=False).to_numpy() == pytest.approx(5, abs=1.5)


def test_with_the_network(tmp_path):
    """Ghosts raise the upper tail and t. The manual gives 8.0 and 7.5 %, where 6.5 % is wanted."""
    rates = false_edges(tmp_path, linked=True)
    assert rates["z below"] == pytest.approx(5, abs=1.5)
    # Three binomial errors of the 703 edges in each of 24 recordings, and of one group's t.
    for column, stated, edges in (("z above", 0.080, 24 * 703), ("t", 0.075, 703)):
        margin = 3 * (stated * (1 - stated) / edges) ** 0.5
        assert rates[column] / 100 == pytest.approx(stated, abs=margin)

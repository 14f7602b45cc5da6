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
    assert false_edges(tmp_path, linked=True).to_numpy() == pytest.approx(5, abs=1.5)

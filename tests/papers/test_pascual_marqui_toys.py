"""The toy examples of Pascual-Marqui 2017, at their published size. Run with -s to see the figures."""

import numpy as np
import pytest
from scipy.signal import coherence, hilbert

from bids_app.maths.autoregression import fit_autoregression
from tests.papers import pascual_marqui as paper

TABLE_1 = [-0.83132, -0.40895, -0.41049, -0.40963, 0.396376, 0.398864, 0.398153, 0.872185, 0.87103, 0.869128]
TABLE_3A = [-0.001, -0.001, 0.001, 0.000, -0.005, 0.001, 0.005, 0.001, -0.003, 0.003]
TABLE_3B = [0.700, 0.699, 0.701, 0.700, 0.698, 0.700, 0.702, 0.700, 0.699, 0.701]


def upper(matrix):
    return matrix[np.triu_indices(len(matrix), 1)]


@pytest.fixture(scope="module")
def nodes():
    return paper.five_nodes(np.random.default_rng(0))


def test_table_1_zero_lag_correlation_without_any_mixing(nodes):
    ours = upper(np.corrcoef(nodes))
    print("Table 1:", ours.round(3), "largest difference", np.abs(ours - TABLE_1).max().round(4))
    assert ours == pytest.approx(TABLE_1, abs=0.04)


@pytest.mark.parametrize(("strength", "table"), [(0, TABLE_3A), (0.7, TABLE_3B)])
def test_table_3_mixing_matrices(nodes, strength, table):
    mixed = paper.mixing(5, strength) @ nodes
    estimate = paper.unmixed(mixed)[1]
    print(f"Table 3 at {strength}: largest difference", np.abs(upper(estimate) - table).max().round(4))
    assert fit_autoregression(mixed).order == 2
    assert upper(estimate) == pytest.approx(table, abs=0.015)
    assert upper(estimate.T) == pytest.approx(table, abs=0.015)
    assert np.diag(estimate) == pytest.approx(1)


@pytest.mark.parametrize("strength", [0, 0.7])
def test_unmixing_gives_the_true_graph_and_orthogonalising_invents_links(nodes, strength):
    mixed = paper.mixing(5, strength) @ nodes
    truth = paper.FIVE_NODES.isolated_coherence(paper.FREQUENCIES, paper.SFREQ)
    unmixed = paper.isolated_coherence(paper.unmixed(mixed)[0])
    invented = paper.links(paper.isolated_coherence(paper.orthogonalised(mixed))) - paper.TRUE_LINKS
    print(f"Mixing {strength}: error {np.nanmax(np.abs(unmixed - truth)):.3f}; invented {len(invented)}")
    assert paper.links(truth) == paper.links(unmixed) == paper.TRUE_LINKS
    assert np.nanmax(np.abs(unmixed - truth)) < 0.05
    assert {(2, 0), (3, 0), (4, 0)} <= invented
    assert len(invented) >= 12


def test_noisy_oscillators_of_sections_6_and_10():
    signals = paper.oscillators(np.random.default_rng(0))

    def spectrum(x):
        return coherence(x[0], x[1], paper.SFREQ, "boxcar", 256, 0)[1][1:31]

    r, true, forced = np.corrcoef(signals)[0, 1], spectrum(signals), spectrum(paper.orthogonalised(signals))
    errors = [
        np.abs(spectrum(paper.unmixed(paper.mixing(3, m) @ signals, 9)[0]) - true).max() for m in (0, 0.7)
    ]
    print(f"r {r:.3f}; coherence {np.median(true):.3f}, symmetric {np.median(forced):.2f}; errors {errors}")
    assert r == pytest.approx(0.609, abs=0.03)
    assert true.argmax() + 1 == 10
    assert np.median(true) < 0.03 < 0.2 < forced.min()
    assert max(errors) < 0.05


def test_amplitude_coupling_of_sections_7_and_11():
    signals = paper.amplitude_modulated(np.random.default_rng(0))

    def coupling(x):
        return upper(np.corrcoef(np.abs(hilbert(x))))

    r, forced = np.corrcoef(signals)[0, 1], coupling(paper.orthogonalised(signals))[0]
    print(f"zero-lag r {r:.3f}; envelope r after the symmetric correction {forced:.3f}")
    assert r == pytest.approx(0.75, abs=0.01)
    assert forced == pytest.approx(-0.40, abs=0.02)
    for strength in (0, 0.7):
        unmixed, estimate = paper.unmixed(paper.mixing(3, strength) @ signals, 9)
        error = np.abs(estimate - paper.mixing(3, strength)).max()
        print(f"mixing {strength}: envelope r {coupling(unmixed).round(4)}, matrix within {error:.4f}")
        assert np.abs(coupling(unmixed)).max() < 0.02
        assert error < 0.015

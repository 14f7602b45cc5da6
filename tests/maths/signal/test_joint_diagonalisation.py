import numpy as np
from scipy import stats

from bids_app.maths.signal.joint_diagonalisation import block_covariances, joint_diagonaliser


def worst_cross_talk(product):
    """Zero for a scaled permutation."""
    rows = np.sort(np.abs(product), axis=1)
    assert sorted(np.abs(product).argmax(axis=1)) == list(range(len(product)))
    return (rows[:, -2] / rows[:, -1]).max()


def test_matrices_with_common_axes_are_diagonalised():
    rng = np.random.default_rng(0)
    mixing = stats.ortho_group.rvs(8, random_state=rng)
    unmixing = joint_diagonaliser(mixing * rng.lognormal(size=(50, 1, 8)) @ mixing.T)
    assert worst_cross_talk(unmixing @ mixing) < 1e-3
    np.testing.assert_allclose(unmixing @ unmixing.T, np.eye(8), atol=1e-9)


def test_drifting_sources_are_unmixed_whatever_the_bad_samples_and_silences_hold():
    rng = np.random.default_rng(0)
    sources = rng.standard_normal((5, 20_000, 2)) @ [1, 1j] * rng.lognormal(0, 0.5, (5, 500)).repeat(40, 1)
    mixing, good = stats.ortho_group.rvs(5, random_state=rng), np.arange(20_000) % 5000 > 300
    signals = np.where(good, mixing @ sources, 1e6)
    signals[:, 1000:1100] = 0
    assert worst_cross_talk(joint_diagonaliser(block_covariances(signals, good, 20)) @ mixing) < 0.05


def test_a_second_search_finds_next_to_nothing_more():
    rng, gains = np.random.default_rng(0), []
    for _ in range(60):
        sources = rng.standard_normal((200, 14, 12)) * rng.lognormal(
            0, rng.uniform(0, 0.6, (14, 1)), (200, 14, 1)
        )
        signals = stats.ortho_group.rvs(14, random_state=rng) @ (sources / sources.std(axis=(0, 2))[:, None])
        covariances, criteria = signals @ signals.mT / 12, []
        for _ in range(2):
            unmixing = joint_diagonaliser(covariances)
            covariances = unmixing @ covariances @ unmixing.T
            criteria.append(np.log(covariances.diagonal(0, 1, 2)).sum(axis=1).mean() / 2)
        gains.append(criteria[0] - criteria[1])
    assert max(gains) < 1e-3  # ten times the gain at which a search ends


def test_no_whole_block_gives_no_covariance():
    assert block_covariances(np.ones((3, 10), complex), np.ones(10, bool), 20).shape == (0, 3, 3)

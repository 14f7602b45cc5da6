"""Section 3.1: leakage passes for coupling until it is reduced; and the family-wise error rate."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bids_app.maths.cca.arrays import windowed_cca
from bids_app.maths.cca.sliding import corrected_p
from bids_app.simulate.scenarios.brookes import SCENARIOS
from tests.analyses.cca.harness import Bench
from tests.papers.brookes_arrays import analyse, envelopes, leaking_clusters


def null_simulations(folder, count):
    """For each simulated head and leakage setting: the first mode's mean r and null, and who was fooled."""
    rows = []
    for seed in range(count):
        # The beta band holds the same noise at this rate as at the paper's 600 Hz.
        bench = Bench(replace(SCENARIOS["brookes-null"], sfreq=80), seed)
        options = {"cca_signals": "voxels", "cca_bands": ["beta"], "cca_window": 30}
        bench.run(folder, parts=["timefreq"], cca_leakage=["regression", "none"], **options)
        for leakage in ("regression", "none"):
            table = pd.read_csv(next(folder.glob(f"*desc-{leakage}_timefreq.tsv")), sep="\t").query(
                "mode == 1"
            )
            rows.append(
                {
                    "leakage": leakage,
                    **table[["r", "null_mean"]].mean(),
                    "p": (table["p"] <= 0.05).mean(),
                    "bonferroni": (table["r"] > table["threshold_bonferroni"]).any(),
                    "p_fwe": (table["p_fwe"] <= 0.05).any(),
                }
            )
    return pd.DataFrame(rows).groupby("leakage").mean()


@pytest.mark.parametrize(
    "count", [pytest.param(3, marks=pytest.mark.slow), pytest.param(30, marks=pytest.mark.validate)]
)
def test_false_coupling_appears_only_without_leakage_reduction(tmp_path, count):
    found = null_simulations(tmp_path, count)
    print(f"\nMeans over {count} null simulations:\n{found.round(3)}")
    kept, reduced = found.loc["none"], found.loc["regression"]
    assert kept["r"] > kept["null_mean"] + 0.03 and kept["p"] > 0.15
    assert reduced["r"] == pytest.approx(reduced["null_mean"], abs=0.015)
    assert reduced["p"] < 0.1
    assert reduced["p_fwe"] <= stats.binom.ppf(0.995, count, 0.05) / count


def test_leakage_between_arrays_is_reduced():
    x, y = leaking_clusters(np.random.default_rng(0), 490, 64)
    kept, reduced = (windowed_cca(x, y, 64, (13, 30), window=30, leakage_variance=v) for v in (None, 0.99))
    assert kept.p_fwe.min() <= 0.05 and (kept.p[:, 0] <= 0.05).mean() > 0.4
    assert reduced.r[:, 0].mean() == pytest.approx(reduced.null_mean[:, 0].mean(), abs=0.03)


@pytest.mark.validate
def test_family_wise_error_over_a_thousand_null_recordings():
    fooled = []
    for seed in range(1000):
        x, y = leaking_clusters(np.random.default_rng(seed), 490, 64, voxels=6)
        found = windowed_cca(x, y, 64, (13, 30), window=30, surrogates=399, random_seed=seed)
        fooled.append([found.p_fwe.min() <= 0.05, (found.r > found.threshold_bonferroni)[:, 0].any()])
    by_fwe, by_bonferroni = np.mean(fooled, axis=0)
    print(
        f"\n1,000 null recordings: p_fwe <= 0.05 in {by_fwe:.1%}; above Bonferroni's in {by_bonferroni:.1%}"
    )
    assert 0.02 <= by_fwe <= 0.08


def error_rates(count, seconds, drift_s=0.3, bad=0, bands=1):
    """The share of null recordings with any corrected p <= 0.05, and of windows with p <= 0.05."""
    fooled = []
    for seed in range(count):
        rng = np.random.default_rng(seed)
        good = np.ones(5 * seconds, bool)
        for start in rng.integers(good.size, size=bad):
            good[start : start + rng.integers(5, 150)] = False
        shared = [envelopes(rng, seconds, 4, drift_s) for _ in "xy"]
        found = [
            analyse(*(side + envelopes(rng, seconds, 4, drift_s) for side in shared), good, surrogates=19)
            for _ in range(bands)
        ]
        p = found[0].p[found[0].usable, 0]
        fooled.append([any((band <= 0.05).any() for band in corrected_p(found)), (p <= 0.05).mean()])
    return np.mean(fooled, axis=0)


def test_family_wise_error_is_held():
    assert error_rates(100, 240)[0] <= 0.12  # the binomial's 99.8th percentile


@pytest.mark.validate
@pytest.mark.parametrize(
    "case",
    [
        {"seconds": 160},
        {"seconds": 300, "drift_s": 3},
        {"seconds": 400, "bad": 8},
        {"seconds": 240, "bands": 3},
    ],
    ids=["shortest", "slow-envelopes", "bad-segments", "map-of-three-bands"],
)
def test_family_wise_error_in_hard_cases(case):
    by_fwe, by_p = error_rates(600, **case)
    print(f"\n600 null recordings, {case}: corrected {by_fwe:.1%}; uncorrected, per window {by_p:.1%}")
    assert by_fwe <= 0.08

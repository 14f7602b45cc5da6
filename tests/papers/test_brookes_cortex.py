"""Both kinds of signal on sources like a cortex, with the default windows.

The method was tuned on seeds 0 and 100.
"""

from functools import cache, partial
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from benchmarks.cortex_bench import cortex_recording
from bids_app.analyses.cca import plan
from bids_app.analyses.cca.envelopes import Clusters
from bids_app.analyses.cca.participant import analyse_band, recording_windows
from bids_app.analyses.cca.task import analyse_trials
from bids_app.maths.cca.cluster_envelopes import HEAVY_TAILS, Bins
from bids_app.maths.cca.sliding import corrected_p, sliding_cca
from bids_app.maths.cca.trials import Epoch
from bids_app.settings import Band
from bids_app.simulate.scenarios import cortex
from bids_app.simulate.signals import drift, modulated
from bids_app.step import Context
from tests.analyses.cca.harness import settings_of

pytestmark = pytest.mark.validate
SIGNALS = ("voxels", "components")
MAXWELL_RANK = 70
SEED = 1
BANDS = [Band(f"{low}to{high}", low, high) for low, high in ((8, 13), (15, 25), (35, 45))]


def clusters_of(recording, signals, surrogates=19):  # the sliding windows' p_fwe does not use them
    settings = settings_of(cca_signals=signals, surrogates=surrogates)
    context = Context(settings, SimpleNamespace(name="sub-01"), None, recording.model, None)
    return Clusters.of(plan.steps(settings)[0], context)


def analyse(recording, signals):
    clusters = clusters_of(recording, signals)
    return analyse_band(clusters, recording.band, recording_windows(clusters.context))


def ceiling(recording):
    """The CCA of the six motor patches, through filters that know their patterns."""
    signals = recording.model.band(recording.band)
    windows = recording_windows(clusters_of(recording, "voxels").context)
    bins = Bins.of(np.arange(windows.samples) / windows.rate, 1 / windows.rate, signals.sfreq, signals.good)
    both = bins.envelopes(signals.project(recording.ideal_filters()[-6:]))
    return sliding_cca(both[:, ::2], both[:, 1::2], bins.good, windows, 5, 3, 19, np.random.default_rng(0))


@cache
def shares_of_windows():
    rows = []
    for participant in range(20):
        recording = cortex_recording("motor", participant, SEED, lowpass=31)
        found = {signals: analyse(recording, signals).coupling for signals in SIGNALS}
        for name, coupling in (found | {"ceiling": ceiling(recording)}).items():
            for episode in recording.truth["Episodes"]:
                start = coupling.onset - episode["Onset"]
                inside = (start >= 0) & (start + coupling.duration <= episode["Duration"])
                passed = coupling.p_fwe[inside, 0] <= 0.05
                rows.append({"signals": name, "windows": passed.mean(), "episodes": passed.any()})
    shares = pd.DataFrame(rows).groupby("signals").mean()
    print(f"\nShares found, of 60 episodes:\n{shares.round(3)}")
    return shares


def test_components_find_more_than_voxels_and_half_of_the_ceiling():
    shares = shares_of_windows()["windows"]
    assert shares["components"] > shares["voxels"]
    assert shares["components"] >= shares["ceiling"] / 2


def test_components_find_the_documented_share_of_episodes():
    assert 60 * shares_of_windows().loc["components", "episodes"] >= stats.binom.ppf(0.01, 60, 41 / 60)


def bursts(spec, spread):
    """Every patch's log amplitude has this standard deviation, and drifts over 2 s."""
    activity = cortex.motor(spec, coupled=False)
    for signal in activity.cortex.signals:
        signal[:] = modulated(spec, *cortex.BANDS["beta"], spread * drift(spec, 2.0))
    return activity


def fooled(count, kind, **parameters):
    """Counts of the recordings flagged by any p_fwe <= 0.05, warned of, and flagged with no warning."""
    rows = []
    for participant in range(count):
        recording = cortex_recording(kind, participant, SEED, lowpass=31, rank=MAXWELL_RANK, **parameters)
        for signals in SIGNALS:
            result = analyse(recording, signals)
            flagged, warned = (
                np.nanmin(result.coupling.p_fwe) <= 0.05,
                result.diagnostics.kurtosis > HEAVY_TAILS,
            )
            rows.append(
                {"signals": signals, "flagged": flagged, "warned": warned, "unwarned": flagged and not warned}
            )
    counts = pd.DataFrame(rows).groupby("signals").sum()
    print(f"\nOf {count} recordings of {kind}:\n{counts}")
    return counts


def test_uncoupled_motor_patches_are_seldom_flagged():
    assert (fooled(100, "motor-null")["flagged"] <= 8).all()


@pytest.mark.parametrize("spread", [0.6, 1.0])
def test_slow_strong_bursts_are_seldom_flagged_without_a_warning(spread):
    counts = fooled(20, "motor-null", activity=partial(bursts, spread=spread))
    assert (counts["unwarned"] <= 0.08 * 20).all()
    assert counts.loc["components", "flagged"] <= 0.08 * 20


def test_unrelated_real_signals_are_seldom_flagged(real_data):
    counts = fooled(30, "real-null", folder=real_data / "eeg-study", duration=240)
    assert (counts["flagged"] <= 0.08 * 30).all()


@pytest.mark.parametrize("kind", ["motor-null", "real-null"])
def test_the_whole_map_and_the_task_form_hold_their_level(kind, request):
    """Three bands of 400 recordings, which give a rate to about a point.

    The task form has 40 trials of 2 s, at times that mean nothing.
    """
    real = {"folder": request.getfixturevalue("real_data") / "eeg-study"} if kind == "real-null" else {}
    onsets, epoch, rows = np.linspace(3, 233, 40), Epoch.of(-0.5, 3.5, 0.5, 5), []
    for participant in range(400):
        recording = cortex_recording(
            kind, participant, SEED, duration=240, lowpass=46, rank=MAXWELL_RANK, **real
        )
        clusters = clusters_of(recording, "components", surrogates=99)
        forms = {
            "sliding": [analyse_band(clusters, band, recording_windows(clusters.context)) for band in BANDS],
            "task": [analyse_trials(clusters, "task", band, onsets, epoch)[0] for band in BANDS],
        }
        for form, results in forms.items():
            tested = [one.coupling for one in results if not one.diagnostics.untestable]
            over_bands = any((p <= 0.05).any() for p in corrected_p(tested))
            rows += [(form, "p_fwe_map", over_bands), (form, "untested", 1 - len(tested) / len(BANDS))]
            for one in tested:
                rows.append((form, "p_fwe", (one.p_fwe <= 0.05).any()))
                rows.append((form, "p", (one.p[one.usable, 0] <= 0.05).mean()))
                rows.append((form, "threshold", (one.r > one.threshold_bonferroni).any()))
                rows.append((form, "excess", np.nanmean((one.r - one.null_mean)[:, 0])))
    table = pd.DataFrame(rows, columns=["form", "what", "value"]).astype({"value": float})
    shares = table.pivot_table("value", "form", "what")
    print(f"\nOf 400 recordings of {kind}:\n{shares.round(3)}")
    assert (shares[["p", "p_fwe", "p_fwe_map", "threshold", "untested"]] <= 0.08).all(axis=None)

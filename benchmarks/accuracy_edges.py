"""How well each way to parcel signals recovers envelopes and links, and how many false edges it gives."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import stats
from sklearn.metrics import average_precision_score

from benchmarks.accuracy_peer import eloreta_filters, lcmv_filters
from benchmarks.cortex_bench import CortexRecording
from bids_app.anatomy.atlases import load_atlas
from bids_app.maths.connectivity.correlation import correlation, fisher_z, partial_correlation
from bids_app.maths.connectivity.mipc import mixing_invariant_correlation
from bids_app.maths.leakage import symmetric_correction
from bids_app.maths.signal.envelopes import Windows
from bids_app.simulate.scenarios.cortex import ATLAS
from bids_app.sources.parcellation import parcellate

MEASURES = ("corr", "pcorr", "mipc")
METHODS = ("pca", "robust", "unmixed", "MNE LCMV", "MNE eLORETA", "ceiling")
_EDGES = np.triu_indices(52, 1)


@dataclass(frozen=True)
class Found:
    """One recording's mean r of the parcels' envelopes with their sources', and each measure's edges."""

    recovery: float
    edges: dict[str, np.ndarray]


def all_filters(recording: CortexRecording, geometry: object) -> Iterator[np.ndarray]:
    """The parcels' filters (52, rank) under each of `METHODS`."""
    atlas, model, band = load_atlas(ATLAS), recording.model, recording.band
    maps = atlas.weights(model.grid)
    yield parcellate(model, atlas, band, "pca").filters
    yield parcellate(recording.with_options(reg_method="robust").model, atlas, band, "pca").filters
    yield parcellate(model, atlas, band, "unmixed").filters
    yield lcmv_filters(recording, maps)
    yield eloreta_filters(recording, maps, geometry)
    yield recording.ideal_filters()[:52]


def measure(recording: CortexRecording, filters: np.ndarray) -> Found:
    """After the symmetric correction, in windows of a second, as corr has it by default."""
    signals, band = recording.model.band(recording.band), recording.band
    analytic = signals.project(symmetric_correction(filters @ signals.covariance @ filters.T) @ filters)
    windows = Windows.of(signals.good, signals.sfreq, 1.0)
    envelopes = windows.envelopes(analytic)
    true = windows.envelopes(
        recording.sources.analytic(band.fmin, band.fmax, weights=np.eye(52, len(recording.patches))).signal
    )
    edges = {
        "corr": fisher_z(correlation(envelopes)[_EDGES]),
        "pcorr": fisher_z(partial_correlation(envelopes)[_EDGES]),
        "mipc": mixing_invariant_correlation(analytic, windows)[0][_EDGES],
    }
    return Found(float(np.mean(stats.zscore(envelopes, axis=1) * stats.zscore(true, axis=1))), edges)


def cohort(recordings: Iterable[tuple[CortexRecording, object]]) -> tuple[dict[str, list[Found]], np.ndarray]:
    """What each method found in each recording, and which edges are true."""
    found = defaultdict(list)
    for recording, geometry in recordings:
        for method, filters in zip(METHODS, all_filters(recording, geometry), strict=True):
            found[method].append(measure(recording, filters))
    return found, recording.links()[_EDGES]


def precision(found: list[Found], links: np.ndarray, name: str) -> tuple[float, float]:
    """Average precision: its mean over single recordings, and that of the group's mean."""
    edges = [one.edges[name] for one in found]
    single = np.mean([average_precision_score(links, one) for one in edges])
    return float(single), float(average_precision_score(links, np.mean(edges, axis=0)))


def false_positives(found: list[Found], name: str) -> float:
    """The share of edges at which the group's two-sided t has p <= 0.05."""
    return float(np.mean(stats.ttest_1samp([one.edges[name] for one in found], 0).pvalue <= 0.05))

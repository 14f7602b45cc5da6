"""The task form: coupling against time from each condition's events."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bids_app.analyses.cca.envelopes import Clusters, format_bands
from bids_app.analyses.cca.plan import independent_rate
from bids_app.analyses.cca.tables import BandResult, sidecar, spectrum_table, untested_bands, window_table
from bids_app.maths.cca.sliding import Coupling
from bids_app.maths.cca.trials import FEWEST_TRIALS, Epoch, trial_cca, trials_per_window
from bids_app.notices import warn
from bids_app.settings import Band

_SAME_COUNT = 1.05  # conditions whose numbers of trials are within this ratio are left as they are


def write_task(clusters: Clusters) -> None:
    conditions, bands = clusters.context.settings.conditions or (), clusters.bands()
    counts = [_trials(clusters, condition)[0].size for condition in conditions]
    fewest = min((count for count in counts if count >= FEWEST_TRIALS), default=0)
    for condition in conditions if bands else ():
        _write_condition(clusters, condition, bands, fewest)


def _write_condition(clusters: Clusters, condition: str, bands: list[Band], fewest: int) -> None:
    context, window = clusters.context, clusters.context.settings.cca_task_window
    onsets, length = _trials(clusters, condition)
    if onsets.size < FEWEST_TRIALS:
        warn(
            "cca-skipped",
            f"The task form of CCA is skipped for {condition}: it pools over at least {FEWEST_TRIALS} "
            f"trials, and there are {onsets.size}.",
        )
        return
    start, stop = context.settings.cca_task_epoch or (-window, length + 3 * window)
    epoch = Epoch.of(start, stop, window, context.settings.cca_envelope_rate)
    results, trials = zip(
        *(analyse_trials(clusters, condition, band, onsets, epoch) for band in bands), strict=True
    )
    clusters.warn_of([result.diagnostics for result in results if result.diagnostics])
    if empty := [result.band for result in results if not result.coupling.usable.any()]:
        warn(
            "cca-few-trials",
            f"The task form of CCA is n/a for {condition} at {format_bands(empty)}: "
            f"{onsets.size} trials give fewer than four independent samples for each mode. "
            "Raise --cca-task-window, or lower --cca-modes.",
        )

    table = window_table(results).assign(trials=np.concatenate(trials))
    about = {
        "Condition": condition,
        "Trials": onsets.size,
        "EventDuration": length,
        "EnvelopeRate": epoch.windows.rate,
    }
    description = "Canonical correlation in short windows pooled over trials, less their mean over trials."
    described = sidecar(table, description, onset="The window's start, in seconds from the event.")
    described |= untested_bands(results)
    context.out.table(clusters.names.eventfreq(condition), table, described | about)

    # r falls with the number of trials and its excess rises, so the spectra, which the group level
    # subtracts, take the same number from both conditions.
    if onsets.size > _SAME_COUNT * fewest:
        onsets = onsets[np.linspace(0, onsets.size - 1, fewest).round().astype(int)]
        results = tuple(analyse_trials(clusters, condition, band, onsets, epoch)[0] for band in bands)
        clusters.warn_of(
            [one.diagnostics for one in results if one.diagnostics and one.diagnostics.untestable]
        )
    _write_spectrum(clusters, condition, results, length, about | {"Trials": onsets.size})


def _write_spectrum(
    clusters: Clusters, condition: str, results: Sequence[BandResult], length: float, about: dict[str, Any]
) -> None:
    """A block of ``length`` seconds is summarised by the windows inside it, a brief event by those after."""
    table, window = window_table(results), clusters.context.settings.cca_task_window
    last = length - window if length >= window else np.inf
    during = table[table["onset"].between(-1e-6, last + 1e-6)]
    if len(during):
        spectrum = spectrum_table(during, results)
        described = sidecar(
            spectrum, "The mean over the pooled windows inside the blocks, or after brief events."
        )
        described |= untested_bands(results)
        clusters.context.out.table(clusters.names.eventspectrum(condition), spectrum, described | about)


def _trials(clusters: Clusters, condition: str) -> tuple[np.ndarray, float]:
    """The rising onsets of the events that hold some good time, and their median duration."""
    model = clusters.context.model
    spans = clusters.context.events.intervals(condition, model.duration)
    samples = np.round(spans * model.sfreq).astype(int)
    spans = spans[np.array([model.good[first : last + 1].any() for first, last in samples], bool)]
    return np.unique(spans[:, 0]), float(np.median(np.diff(spans))) if len(spans) else 0.0


def analyse_trials(
    clusters: Clusters, condition: str, band: Band, onsets: np.ndarray, epoch: Epoch
) -> tuple[BandResult, np.ndarray]:
    """The result, and the number of trials for each of its rows."""
    settings, starts = clusters.context.settings, epoch.bin_starts(onsets)
    envelopes = clusters.envelopes(band, starts.ravel(), epoch.windows.rate, len(starts))
    if envelopes is None:
        coupling = Coupling.unusable(epoch.windows, settings.cca_modes, epoch.start)
        return BandResult(band, coupling, None), np.zeros(coupling.r.size, int)
    good = envelopes.good.reshape(starts.shape)
    coupling = trial_cca(
        envelopes.seed.reshape(*starts.shape, -1),
        envelopes.target.reshape(*starts.shape, -1),
        good,
        epoch,
        independent_rate(band, settings),
        settings.cca_modes,
        settings.surrogates,
        clusters.context.rng(condition),  # the same surrogates in every band, for p_fwe_map
        sparse=settings.unmixes,
    )
    trials = trials_per_window(good, epoch.windows).repeat(coupling.r.shape[1])
    return BandResult.of(coupling, envelopes), trials

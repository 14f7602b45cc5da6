"""One recording's states: their time course, their visits, and the spectra that go with them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bids_app.analyses.states import ATLASES, FEATURES, StatesSettings, output
from bids_app.analyses.states.models import Model, load_model
from bids_app.anatomy.atlases import Atlas, load_atlas
from bids_app.dataset.spans import present_spans
from bids_app.derivatives.names import condition_descs
from bids_app.derivatives.read import Result
from bids_app.figures.wording import atlas_in_words, select
from bids_app.maths import hmm
from bids_app.maths.leakage import symmetric_correction
from bids_app.maths.signal.analytic import TAPER_S, Spectrum, mix
from bids_app.maths.signal.envelopes import within_intervals
from bids_app.maths.signal.stretches import chunks
from bids_app.maths.signal.welch import Segments, window_length
from bids_app.notices import warn
from bids_app.settings import Band
from bids_app.sources.parcellation import parcellate
from bids_app.step import Context, Sentence, Step, stable_seed

BAND, SFREQ = Band("states", 1.0, 45.0), 250.0  # as in training
_LEAST_S, _LEAST_CONDITION_S = 20.0, 5.0
_FIT_DEVIATIONS = 5.0  # the training sessions themselves reach 4.8
# Nats a sample. The second is over the root of the seconds: four times the spread of the gain of noise.
_LEAST_GAIN, _NOISE_GAIN = 0.1, 1.5
_AROUND_S, _BIN_S = (-1.0, 3.0), 0.1


class Undescribed(Exception):
    """Why a recording has no states."""


@dataclass(frozen=True, eq=False)
class States:
    model: Model
    signals: np.ndarray  # (P, n) at ``sfreq``, corrected and standardised
    sfreq: float
    path: np.ndarray  # (n,): the state from 0, or -1
    fit: dict[str, float]


def run(step: Step, context: Context[StatesSettings]) -> None:
    settings, condition, spec = context.settings, step.arguments["condition"], str(step.atlas)
    atlas = load_atlas(spec)

    def whole_chain() -> States | None:  # which conditions share
        try:
            return _states(context, atlas, load_model(spec, settings))
        except Undescribed as reason:
            warn("states-skipped", f"There are no states on {atlas.name}: {reason}.")
            return None

    if (states := context.model.once(("states", spec), whole_chain)) is None:
        return
    path = states.path
    if condition:
        spans = present_spans(context.events, settings, context.model.duration, "states")
        if condition not in spans:
            return
        path = np.where(within_intervals(spans[condition], path.size, states.sfreq), path, np.int8(-1))
        if np.count_nonzero(path >= 0) < _LEAST_CONDITION_S * states.sfreq:
            short = f"it has less than {_LEAST_CONDITION_S:g} s of clean time"
            warn("states-skipped", f"There are no states for {condition}: {short}.")
            return
    context.qc["StatesFit"] = {atlas.name: states.fit}
    _write(context, atlas, states, path, condition)


def _states(context: Context[StatesSettings], atlas: Atlas, model: Model | None) -> States:
    source = context.model
    if model is None:
        raise Undescribed(f"it has no model. Give --atlas {' or '.join(ATLASES)}")
    if obstacle := source.obstacle(BAND):
        raise Undescribed(f"the model needs the band {BAND.fmin:g}-{BAND.fmax:g} Hz, and {obstacle}")
    if source.good.sum() < _LEAST_S * source.sfreq:
        raise Undescribed(f"there is less than {_LEAST_S:g} s of clean time")
    parcels = parcellate(source, atlas, BAND, "pca")
    if parcels.independent < len(atlas.names):
        raise Undescribed(f"the data tell only {parcels.independent} of its {len(atlas.names)} parcels apart")
    covariance = parcels.filters @ source.covariance(BAND) @ parcels.filters.T
    correction = symmetric_correction(covariance)
    correction /= np.sqrt(np.diag(correction @ covariance @ correction.T))[:, None]
    spectrum = replace(source.spectrum, bins=mix(correction @ parcels.filters, source.spectrum.bins))
    spectrum = spectrum.at_rate(SFREQ)
    nearest = np.linspace(0, source.selected.size - 1, spectrum.clearance.size).round().astype(int)
    seed = stable_seed(context.settings.random_seed, context.recording.name, atlas.name)
    good = (spectrum.clearance > TAPER_S) & source.selected[nearest]
    return infer_states(model, spectrum, good, np.random.default_rng(seed))


def infer_states(model: Model, spectrum: Spectrum, good: np.ndarray, rng: np.random.Generator) -> States:
    """Raises ``Undescribed`` unless the model fits as in training, and better than it fits steady noise.

    Its likelihood alone cannot tell: standardised noise scores within the training sessions' range. So a
    copy with random phases, which keeps every cross-spectrum but has no states, is decoded too.
    """
    seconds = hmm.embeddable(good).sum() / spectrum.sfreq
    if seconds < _LEAST_S:
        raise Undescribed(f"there is less than {_LEAST_S:g} s of clean time away from the gaps")
    signals = spectrum.real(BAND.fmin, BAND.fmax)
    decoded = hmm.decode(model.hmm, signals, good)
    spectrum.bins[:] *= np.exp(2j * np.pi * rng.random(spectrum.bins.shape[1])).astype(np.complex64)
    steady = hmm.decode(model.hmm, spectrum.real(BAND.fmin, BAND.fmax), good).negative_log_likelihood
    own, usual, spread = (
        decoded.negative_log_likelihood,
        model.training_fits.mean(),
        model.training_fits.std(),
    )
    if abs(own - usual) > _FIT_DEVIATIONS * spread:
        raise Undescribed(
            f"the model does not describe it. Its negative log likelihood is {own:.1f} a sample, against "
            f"{usual:.1f} (SD {spread:.1f}) in training. Look for artefacts in the report"
        )
    if steady - own < max(_LEAST_GAIN, _NOISE_GAIN / np.sqrt(seconds)):
        raise Undescribed(
            f"the model describes it no better than steady noise of the same spectra ({own:.2f} against "
            f"{steady:.2f} a sample)"
        )
    fit = {"NegativeLogLikelihood": own, "TrainingMean": usual, "TrainingSD": spread}
    fit |= {"FitZ": (own - usual) / spread, "GainOverNoise": steady - own}
    fit |= {"TemplateMatch": decoded.template_match}
    return States(model, signals, spectrum.sfreq, decoded.path, {k: round(v, 3) for k, v in fit.items()})


def _write(
    context: Context[StatesSettings], atlas: Atlas, states: States, path: np.ndarray, condition: str | None
) -> None:
    settings, names, count = context.settings, states.model.names, len(states.model.names)
    desc, numbers = condition_descs(settings.conditions, settings.within)[condition], np.arange(1, count + 1)
    shared: dict[str, Any] = {"Atlas": atlas.name, "Condition": condition, "Within": settings.within}
    shared |= {"CleanDuration": round(np.count_nonzero(path >= 0) / states.sfreq, 3), **states.fit}
    shared |= {"StateNames": names, "StateNamesSource": "Model-labelled, from the model's power maps."}
    if context.model.epoch_length:
        shared["EpochLength"] = context.model.epoch_length
    # A downloaded model is no input of the step, but pools with the same files under --states-model.
    shared["Settings"] = {"input_digests": states.model.digests}

    def write(suffix: str, table: pd.DataFrame, description: str, units: Any) -> None:
        about = {"Description": description, "Units": units}
        context.out.table(output(suffix, atlas.name, desc), table, about | shared)

    visits = pd.DataFrame(
        {"state": numbers, "name": names, **hmm.visit_statistics(path, count, states.sfreq)}
    )
    write("states", visits, "Each state's share of the time, and the timing of its visits.", FEATURES)
    counts = hmm.transition_counts(path, count)
    moves = pd.DataFrame(counts, index=pd.Index(numbers, name="state"), columns=numbers)
    write(
        "transitions",
        moves.div(moves.sum(axis=1), axis=0).reset_index(),
        f"The chance that the row's state is followed by the column's, 1/{SFREQ:g} s later.",
        "probability",
    )
    if condition:
        onsets = context.events.intervals(condition, context.model.duration)[:, 0]
        words = "Each state's occupancy around the condition's onsets, in bins centred on time."
        write("eventstates", _around(states, onsets), words, "share")
    else:
        words = "Every visit to a state. Bad time has none, and ends the visit before it."
        write("events", _visits(states), words, "s")

    segments = Segments.of(path >= 0, states.sfreq, window_length([path >= 0], states.sfreq))
    if not len(segments):
        warn("states-skipped", f"The states of {condition or 'the recording'} have no spectra: no clean "
             f"stretch lasts {segments.seconds:g} s.")  # fmt: skip
        return
    frequencies, density, coherence = hmm.state_spectra(states.signals, path, count, segments, BAND.fmax)
    spectra = pd.DataFrame(density.swapaxes(1, 2).reshape(-1, len(atlas.names)), columns=atlas.names)
    spectra.index = pd.MultiIndex.from_product([numbers, frequencies], names=["state", "frequency"])
    write("statespectra", spectra.reset_index(), "Each parcel's spectrum during each state.", "variance/Hz")
    index = pd.MultiIndex.from_product([numbers, atlas.names], names=["state", "Node"])
    power = pd.DataFrame({"power": np.trapezoid(density, frequencies).ravel()}, index)
    words = "Each parcel's power during each state. Its variance over all the time is 1."
    write("statemaps", power.reset_index(), words, "variance")
    networks = pd.DataFrame(coherence.reshape(len(index), -1), index, atlas.names)
    words = "One matrix for each state: coherence, averaged over frequency. It is higher in rarer states."
    write("statenetworks", networks.reset_index(), words, "coherence")


def _visits(states: States) -> pd.DataFrame:
    edges = np.flatnonzero(np.diff(states.path, prepend=-2, append=-2))
    state, times = states.path[edges[:-1]], edges / states.sfreq
    table = pd.DataFrame({"onset": times[:-1], "duration": np.diff(times)})[state >= 0]
    return table.assign(
        trial_type=np.array(states.model.names)[state[state >= 0]], state=state[state >= 0] + 1
    )


def _around(states: States, onsets: np.ndarray) -> pd.DataFrame:
    count, size = len(states.model.names), round(_BIN_S * states.sfreq)
    starts = np.arange(*np.round(np.array(_AROUND_S) / _BIN_S)) * _BIN_S
    seen = np.zeros((len(starts), count))
    for some in chunks(len(onsets), 256):
        samples = np.round((starts[:, None] + onsets[some]) * states.sfreq).astype(int)[..., None] + range(
            size
        )
        inside = (samples >= 0) & (samples < states.path.size)
        path = np.where(inside, states.path.take(samples, mode="clip"), -1)
        seen += (path[..., None] == np.arange(count)).sum(axis=(1, 2))
    table = pd.DataFrame(seen, pd.Index(starts + _BIN_S / 2, name="time"), np.arange(1, count + 1))
    return table.div(table.sum(axis=1), axis=0).reset_index()


def methods(results: Sequence[Result]) -> Iterator[Sentence]:
    for about in (one.sidecar() for one in select(results, "states")):
        yield (
            f"Brain states were inferred with the canonical {len(about['StateNames'])}-state hidden Markov "
            "model, which was trained on Cam-CAN's MEG (Gohil et al., 2026) and published by its makers "
            "(Gohil and Woolrich, 2025), on ",
            atlas_in_words(about["Atlas"]),
            ".",
        )
        yield (
            f"Each parcel's first principal component of {BAND.fmin:g} to {BAND.fmax:g} Hz was "
            f"symmetrically orthogonalised (Colclough et al., 2015), sampled at {SFREQ:g} Hz, matched in "
            f"sign to the model, and embedded with {hmm.LAGS} lags (Vidaurre et al., 2018). Each sample "
            "took its most probable state under the forward-backward algorithm, which began anew after "
            "every gap. The states' names are model-labelled, from their power maps."
        )
        if about["Condition"]:
            yield "States were also summarised separately for ", about["Condition"], "."

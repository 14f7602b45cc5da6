"""One connectome from MNE's objects, by the command's own code."""

from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd
from pydantic import ValidationError

from bids_app.analyses.connectome.estimates import Estimator
from bids_app.analyses.connectome.measures import MEASURES
from bids_app.analyses.connectome.options import ConnectomeSettings
from bids_app.analyses.connectome.participant import meaningful_combinations, require_rank
from bids_app.analyses.connectome.plan import parcel_method_of
from bids_app.analyses.connectome.signals import ParcelSignals, TooLittleData
from bids_app.api.command import require_known
from bids_app.api.matrices import Connectome
from bids_app.api.mne_model import datatype_of, inverse_model, raw_of
from bids_app.api.parcels import ParcelsLike, UsersParcels, read_parcels
from bids_app.errors import AppError
from bids_app.maths.signal.envelopes import Windows
from bids_app.notices import Notice, warn
from bids_app.run.logs import as_python_warnings
from bids_app.sources.parcellation import combine_sources

_OPTIONS = (
    *("datatype", "rank", "lowpass", "no_line_filter", "no_auto_bads", "no_artifact_ica", "within"),
    *("inverse", "reg", "reg_method", "parcel_method", "envelope_window", "null", "random_seed"),
    *("innovations_fit", "ar_order", "ar_lowpass"),
)
_OUTBURST = 5
# The caller has cleaned the recording, and computed the forward model for it as it stands.
_AS_IT_IS = {"no_auto_bads": True, "no_artifact_ica": True}
_MEG_AS_IT_IS = {"maxwell": "off"} | dict.fromkeys(
    ("no_head_movement", "no_ctf_compensation", "no_hfc", "no_empty_room"), True
)


def connectome(
    raw: mne.io.BaseRaw | mne.BaseEpochs,
    forward: mne.Forward,
    parcels: ParcelsLike,
    band: str | tuple[float, float],
    measure: str = "corr",
    leakage: str | None = None,
    **options: Any,
) -> Connectome:
    """Beamform a recording, combine its sources into parcels, correct their leakage, and connect them.

    Bad channels, annotations that start with ``BAD`` and projectors are honoured, and EEG is taken against
    its average. No other cleaning is done unless you ask for it. Neither ``raw`` nor ``forward`` is changed.

    Parameters
    ----------
    raw
        MEG or EEG, as ``Raw`` or ``Epochs``. It need not be preloaded or filtered. Each epoch is filtered by
        itself, and ``within`` may name one of their events.
    forward
        On a surface, volume, mixed or discrete source space, with free or fixed orientation.
    parcels
        A list of ``mne.Label``; a dict from each name to indices of the forward model's source points;
        or an array (parcels, source points) of weights, whose rows are named if it is a DataFrame.
    band
        ``"delta"``, ``"theta"``, ``"alpha"``, ``"beta"``, ``"gamma"``, or ``(low, high)`` in Hz.
    measure
        ``"corr"``, ``"pcorr"``, ``"glasso"`` or ``"mipc"`` of envelopes; ``"coh"``, ``"imcoh"``, ``"plv"``,
        ``"wpli"``, ``"dwpli"`` or ``"mim"`` of phases; or the directed ``"isocoh"``.
    leakage
        ``"symmetric"``, ``"innovations"``, ``"pairwise"`` or ``"none"``. The default is the command's:
        ``"symmetric"`` for envelopes, ``"none"`` for phases and ``"innovations"`` for ``"isocoh"``.
    **options
        These of the command's options: ``datatype``, ``within`` (an annotation's description), ``rank``,
        ``lowpass``, ``no_line_filter``, ``inverse``, ``reg``, ``reg_method``, ``parcel_method``,
        ``envelope_window``, ``null``, ``innovations_fit``, ``ar_order``, ``ar_lowpass`` and ``random_seed``.
        ``no_auto_bads=False`` and ``no_artifact_ica=False`` switch the command's cleaning on.

    Returns
    -------
    Connectome
        With the square DataFrames ``value`` and ``z``. A parcel without a source point is NaN.

    Raises
    ------
    ValueError
        If the arguments do not fit together, or the recording is too short or of too low a rank.

    Examples
    --------
    >>> labels = mne.read_labels_from_annot("sample", "aparc", subjects_dir=subjects_dir)
    >>> c = bids_app.connectome(raw, forward, labels, "alpha")
    >>> c.value.loc["cuneus-lh", "cuneus-rh"]
    """
    require_known("connectome()", options, [*_OPTIONS, *_MEG_AS_IT_IS])
    if isinstance(raw, mne.BaseEpochs):
        raw = raw_of(raw)
    if not (isinstance(raw, mne.io.BaseRaw) and isinstance(forward, mne.Forward)):
        given = f"{type(raw).__name__} and {type(forward).__name__}"
        raise TypeError(f"connectome() takes MNE's Raw and Forward, or Epochs and Forward, not {given}")
    if np.iscomplexobj(raw.get_data(stop=1)):
        raise ValueError("raw holds an analytic signal. Give the recording as it was before apply_hilbert().")
    datatype = datatype_of(raw, forward, options.pop("datatype", None))
    settings = _settings(datatype, band, measure, leakage, options)
    with as_python_warnings() as notices:
        try:
            return _estimate(raw, forward, read_parcels(parcels, forward), datatype, settings, notices)
        except TooLittleData as reason:
            raise ValueError(f"{measure} cannot be computed: {reason}.") from None
        except AppError as error:
            raise ValueError(str(error)) from None


def _settings(
    datatype: str, band: Any, measure: str, leakage: str | None, options: dict[str, Any]
) -> ConnectomeSettings:
    for name, fixed in _MEG_AS_IT_IS.items():
        if options.pop(name, fixed) != fixed:
            raise ValueError(f"{name} must be {fixed!r}: do that step in MNE, before the forward model.")
    if not isinstance(band, str):
        if np.shape(band) != (2,) or np.asarray(band).dtype.kind not in "iuf":
            raise ValueError(f"band must be a name or (low, high) in Hz, not {band!r}.")
        band = f"custom={float(band[0])}-{float(band[1])}"
    chosen = {"bands": [band], "measures": [measure], "leakage": [leakage] if leakage else []}
    defaults = _AS_IT_IS | (_MEG_AS_IT_IS if datatype == "meg" else {})
    try:
        return ConnectomeSettings.model_validate(
            {"bids_dir": Path(), "output_dir": Path(), **defaults, **chosen, **options}
        )
    except ValidationError as error:
        problem = error.errors()[0]
        name = "".join(f"{part}: " for part in problem["loc"][:1])
        raise ValueError(f"{name}{problem['msg'].removeprefix('Value error, ')}.") from None


def _warn_of_outbursts(signals: ParcelSignals) -> None:
    """A few seconds of an unmarked artefact raise all envelopes together, and with them every edge."""
    seconds = Windows.of(signals.good, signals.timing.sfreq, 1.0, share=signals.timing.clean_share)
    if not len(seconds):
        return
    amplitudes = seconds.envelopes(signals.analytic.reshape(-1, signals.good.size))
    typical = np.median(amplitudes, axis=1, keepdims=True)
    if (loud := (amplitudes > _OUTBURST * typical).mean(axis=0) > 0.5).any():
        warn(
            "unmarked-artefact",
            f"In {loud.sum()} s, the first at {seconds.onsets[loud][0]:g} s, most parcels have over "
            f"{_OUTBURST} times their usual amplitude. Such an artefact makes every edge strong. "
            "Mark it with a BAD annotation, or give no_auto_bads=False.",
        )


def _estimate(
    raw: mne.io.BaseRaw,
    forward: mne.Forward,
    atlas: UsersParcels,
    datatype: str,
    settings: ConnectomeSettings,
    notices: list[Notice],
) -> Connectome:
    (band,), wanted = settings.bands, meaningful_combinations(settings, [MEASURES[settings.measures[0]]])
    if not wanted:
        raise ValueError(notices.pop().sentence)
    ((measure, leakage),) = wanted
    if settings.leakage and leakage not in settings.leakage:
        given = settings.leakage[0]
        raise ValueError(f"{measure.name} has no meaning under leakage={given!r}, and needs no correction.")
    model, clean = inverse_model(raw, forward, datatype, settings)
    if not model.supports(band):
        raise ValueError(notices.pop().sentence)
    positions, method = 1000 * forward["source_rr"], parcel_method_of(measure, settings)
    parcels = combine_sources(model, atlas, atlas.maps, positions, band, method, measure.components)
    require_rank(parcels, wanted)
    signals = ParcelSignals(model, parcels, band, settings)
    estimate = Estimator(signals, lambda: np.random.default_rng(settings.random_seed)).estimate(
        measure, leakage
    )
    _warn_of_outbursts(signals)

    def square(matrix: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(
            parcels.square(matrix), index=pd.Index(atlas.names, name="Node"), columns=atlas.names
        )

    about = {"Datatype": datatype, "Channels": clean.channels, "Rank": model.rank, "ParcelMethod": method}
    about |= {"CleanDuration": signals.duration, "Warnings": [notice.sentence for notice in notices]}
    z = None if estimate.z is None else square(estimate.z)
    return Connectome(
        square(estimate.value), z, measure.name, leakage, (band.fmin, band.fmax), about | estimate.sidecar
    )

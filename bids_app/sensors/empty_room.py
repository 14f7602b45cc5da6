"""The noise model from an empty-room recording, processed as the data were."""

import logging
from collections.abc import Callable

import numpy as np

from bids_app.errors import InputError
from bids_app.maths.filters import band_pass, remove_lines
from bids_app.maths.subspaces import complete_covariance, noise_whitener, sensor_covariance
from bids_app.sensors import faults
from bids_app.sensors.compensation import compensate, grade_of
from bids_app.sensors.interference import SpatialFilter
from bids_app.sensors.layout import names_of
from bids_app.sensors.loading import Source, load_signals
from bids_app.sensors.signals import Signals
from bids_app.sensors.space import Space, measured_rank

logger = logging.getLogger(__name__)

_MOST_SECONDS = 120.0
_LEAST_SHARED = 0.8
_LEAST_RANK = 0.75
_MOST_EXCESS = 4.0


def whitened_by_empty_room(
    space: Space,
    read: Callable[[], Source],
    signals: Signals,
    covariance: np.ndarray,
    spatial: SpatialFilter,
    lines: list[float],
    find_bads: bool,
) -> Space | None:
    """``space`` with white empty-room noise, or None and a warning if the empty room cannot serve.

    ``covariance`` is that of ``signals`` before ``spatial``.
    """
    try:
        room = _load(read(), signals, lines, find_bads)
        measured = sensor_covariance(room.data, room.good) * signals.lowpass / room.lowpass
        values = 2 * room.lowpass * room.good.sum() / room.sfreq
        _require(room, values > 2 * len(space.basis), "it is too short")
        rank = measured_rank(measured, room.lowpass)
        _require(
            room,
            rank > _LEAST_RANK * len(space.basis),
            f"its rank is {rank}, and the data's {len(space.basis)}",
        )
        known = np.isin(signals.channels, room.channels)
        matrix = space.basis @ spatial.noise
        noise = matrix @ complete_covariance(measured, known, covariance) @ matrix.T
        # The space is scaled so that the data's median eigenvalue is about 1.
        typical = np.median(np.linalg.eigvalsh(noise))
        _require(room, 1e-4 < typical < _MOST_EXCESS**2, "its noise level is nothing like the recording's")
    except InputError as error:
        path, cause, _ = error.args
        logger.warning(f"The empty room {path} was not used as the noise model: {cause.rstrip('.')}.")
        return None
    return space.mapped(noise_whitener(noise, values))


def _load(source: Source, signals: Signals, lines: list[float], find_bads: bool) -> Signals:
    info = source.raw.info
    usable = set(names_of(info, "mag", "grad")) - set(info["bads"])
    # CTF appends a site number to its channel names, and MEGIN files differ in a space.
    by_plain_name = {_plain(name): name for name in usable}
    theirs = {by_plain_name[_plain(name)]: name for name in signals.channels if _plain(name) in by_plain_name}
    enough = _LEAST_SHARED * len(signals.channels)
    _require(source, len(theirs) >= enough, f"it has only {len(theirs)} of the recording's channels")
    room = load_signals(source.first(_MOST_SECONDS), list(theirs), signals.lowpass)
    obstacle = compensate(room, grade_of(signals.info))
    _require(room, obstacle is None, f"it has another compensation grade, and {obstacle}")
    if find_bads:
        faults.drop_jumps(room)
    band_pass(room.data, room.sfreq, room.lowpass, room.good)
    remove_lines(room.data, room.sfreq, [line for line in lines if line < room.sfreq / 2], room.good)
    if find_bads and faults.can_judge_channels(room):
        faults.drop_noisy_channels(room)
    _require(room, len(room.channels) >= enough, f"only {len(room.channels)} of its channels are good")
    room.channels = [theirs[name] for name in room.channels]
    return room


def _plain(name: str) -> str:
    return name if not name.startswith("M") else name.split("-")[0].replace(" ", "")


def _require(room: Source | Signals, condition: bool | np.bool_, cause: str) -> None:
    if not condition:
        raise InputError(room.path, cause, "")

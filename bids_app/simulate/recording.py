"""One simulated recording, in memory."""

import zlib
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

import mne
import numpy as np

from bids_app.sensors.meg.layout import has_position
from bids_app.simulate.arrays import sensor_info, with_channels
from bids_app.simulate.conductor import Conductor
from bids_app.simulate.cortex import cortical_gains
from bids_app.simulate.cortical_activity import commonest_kind
from bids_app.simulate.eeg.cap import digitise, put_on
from bids_app.simulate.eeg.spheres import Spheres
from bids_app.simulate.gains import source_gains
from bids_app.simulate.head import Head
from bids_app.simulate.noise import background_gains, brain_noise, sensor_noise
from bids_app.simulate.scenario import Activity, RecordingSpec, Scenario, find_scenario
from bids_app.simulate.system import head_for, prepare_session

_FIRST_DAY = datetime(2020, 1, 1, 10, tzinfo=UTC)


@dataclass(frozen=True, eq=False)
class Simulated:
    """``gains`` (sensors, sources) are per A.m, for the MEG, reference or EEG channels in ``sensors``."""

    raw: mne.io.BaseRaw
    head: Head
    spec: RecordingSpec
    activity: Activity
    gains: np.ndarray
    sensors: mne.Info
    scenario: Scenario
    seed: int

    def empty_room(self) -> mne.io.BaseRaw:
        """The same sensors on the same day, with their own noise alone."""
        n_samples = round((self.scenario.empty_room or 60.0) * self.spec.sfreq)
        rng = stream(self.seed, "empty room", self.spec.participant, self.spec.session)
        noise = self.scenario.sensor_noise * sensor_noise(self.sensors, n_samples, rng)
        info = mne.Info({**self.sensors.copy(), "dig": None, "dev_head_t": None})
        return mne.io.RawArray(noise, info, verbose="error")


class _SetUp(NamedTuple):
    """``placed`` marks the channels of ``info`` that the conductor has lead fields for."""

    info: mne.Info
    head: Head
    conductor: Conductor | Spheres
    placed: np.ndarray


def stream(seed: int, *labels: object) -> np.random.Generator:
    """Random numbers for one purpose, so that changing one part of a scenario leaves the others alone."""
    return np.random.default_rng([seed, *(zlib.crc32(str(label).encode()) for label in labels)])


def simulate_recording(
    scenario: Scenario | str,
    participant: int = 0,
    session: str | None = None,
    task: str | None = None,
    run: int = 1,
    seed: int = 0,
) -> Simulated:
    """The recording that `write_dataset` would write. Session and task default to the scenario's first."""
    scenario = find_scenario(scenario) if isinstance(scenario, str) else scenario
    session, task = session or next(iter(scenario.sessions), None), task or scenario.tasks[0]
    labels = (participant, session, task, run)
    n_samples = round(scenario.duration * scenario.sfreq)
    columns = scenario.columns(participant) if scenario.columns else {}
    spec = RecordingSpec(
        *labels,
        scenario.sfreq,
        n_samples,
        columns,
        stream(seed, "activity", *labels),
        seed,
        scenario.datatype,
    )
    activity = scenario.activity(spec)

    set_up = _set_up_eeg if scenario.datatype == "eeg" else _set_up_meg
    info, head, conductor, placed = set_up(scenario, spec, seed)
    _date(info, scenario, spec)
    gains = np.zeros((info["nchan"], len(activity.sources)))
    streams = [stream(seed, "source", participant, source.name) for source in activity.sources]
    gains[placed] = source_gains(activity.sources, head, conductor, streams)

    rng = stream(seed, "noise", *labels)
    data = sensor_noise(info, n_samples, rng)
    noise_sd = data.std(axis=1, dtype=float)[placed] if activity.cortex else np.empty(0)
    data *= scenario.sensor_noise
    if activity.cortex:
        measured = commonest_kind([channel["coil_type"] for channel in info["chs"]])[placed]
        data[placed] += activity.cortex.at_sensors(
            cortical_gains(head, conductor), noise_sd, measured, spec.sfreq, rng
        )
    if scenario.brain_noise:
        background = background_gains(head, conductor, stream(seed, "background", participant))
        data[placed] += brain_noise(scenario.brain_noise * background, n_samples, spec.sfreq, rng)
    if activity.sources:
        data += (1e-9 * gains).astype(np.float32) @ np.array([s.signal for s in activity.sources], np.float32)
    raw = _as_raw(data, info, activity)
    spoilt = scenario.spoil(raw, spec) if scenario.spoil else None
    return Simulated(raw if spoilt is None else spoilt, head, spec, activity, gains, info, scenario, seed)


def _set_up_meg(scenario: Scenario, spec: RecordingSpec, seed: int) -> _SetUp:
    info = sensor_info(scenario.systems[spec.participant % len(scenario.systems)], scenario.sfreq)
    head = head_for(info, stream(seed, "head", spec.participant))
    rng = stream(seed, "session", spec.participant, spec.session)
    info = prepare_session(info, head, scenario.head_points, rng)
    placed = np.array([has_position(channel) for channel in info["chs"]])
    conductor = Conductor(info, np.array(info["ch_names"])[placed].tolist(), head.inner_skull)
    return _SetUp(info, head, conductor, placed)


def _set_up_eeg(scenario: Scenario, spec: RecordingSpec, seed: int) -> _SetUp:
    head = Head.random(stream(seed, "head", spec.participant))
    rng = stream(seed, "session", spec.participant, spec.session)
    electrodes = put_on(scenario.caps[spec.participant % len(scenario.caps)], head, rng)
    info = mne.create_info(list(electrodes), scenario.sfreq, "eeg")
    if scenario.is_digitised(spec.participant):
        info.set_montage(digitise(electrodes, head, rng))
    return _SetUp(
        info, head, Spheres(np.array(list(electrodes.values())), head), np.ones(len(electrodes), bool)
    )


def _date(info: mne.Info, scenario: Scenario, spec: RecordingSpec) -> None:
    # A day for each session, since BIDS names an empty room by its date.
    sessions = [None, *scenario.sessions]
    info.set_meas_date(
        _FIRST_DAY + timedelta(spec.participant * len(sessions) + sessions.index(spec.session))
    )
    info["line_freq"] = scenario.line_freq


def _as_raw(data: np.ndarray, info: mne.Info, activity: Activity) -> mne.io.BaseRaw:
    extra = {
        kind: signal for kind, signal in (("eog", activity.eog), ("ecg", activity.ecg)) if signal is not None
    }
    if extra:
        added = mne.create_info([kind.upper() for kind in extra], info["sfreq"], list(extra))
        info, data = with_channels(info, added), np.vstack([data, *extra.values()])
    raw = mne.io.RawArray(data, info.copy(), verbose="error")
    if activity.events:
        raw.set_annotations(mne.Annotations(*zip(*activity.events, strict=True)))
    return raw

"""The simulations of Colclough 2015, and networks on which to compare the leakage corrections."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import mne
import numpy as np
from scipy import linalg

from bids_app.anatomy.atlases import load_atlas
from bids_app.simulate.noise import sensor_noise
from bids_app.simulate.scenario import Activity, RecordingSpec, Scenario, Source
from bids_app.simulate.signals import drift

ATLAS = "Giles38"
LINKS = ((0, 1), (1, 2), (2, 3), (3, 4), (0, 4))  # sender and receiver, from Smith 2011
NODES = ("L_LatOccipital", "R_LatOccipital", "R_PostSupFrontal", "R_InfFrontal", "L_InfFrontal")
LOCKED_PAIRS = (
    ("L_SupSomatomotor", "R_SupSomatomotor"),
    ("L_Auditory", "R_Auditory"),
    ("L_SupParietal", "R_ParietoOccipital"),
)
_ON_S, _OFF_S, _INPUT, _NOISE_VARIANCE = 2.0, 7.0, 0.4, 0.02
_SETTLING_S = 20.0
_SCATTER_MM = 3.0
_ALPHA_HZ, _LINE_WIDTH_HZ, _LAG_S, _JITTER = 10.5, 1.5, 0.008, 0.5


def five_dipoles(spec: RecordingSpec) -> Activity:
    """The paper's first dataset: the network alone, always in the same parcels."""
    return Activity(_dipoles(spec, NODES, scatter_mm=0), truth=_truth(NODES))


def all_dipoles(spec: RecordingSpec) -> Activity:
    """The paper's second dataset: a dipole in every parcel, and the network among five drawn at random."""
    parcels = spec.rng.permutation(load_atlas(ATLAS).names).tolist()
    return Activity(_dipoles(spec, parcels, _SCATTER_MM), truth=_truth(parcels))


def network_activity(spec: RecordingSpec, nodes: int) -> np.ndarray:
    """(nodes, n): equation 11, da/dt = A a + u + e, with the links among the first five nodes.

    It is already under way at time 0. Nodes that all started from rest would be coupled by that.
    """
    from scipy.signal import lfilter  # slow to import, and every scenario is loaded to list them

    coupling = -np.eye(nodes)
    for sender, receiver in LINKS:
        coupling[receiver, sender] = spec.rng.normal(0.6, 0.1)
    drive = np.array([_INPUT * _telegraph(spec) for _ in range(nodes)])
    drive += spec.rng.normal(0, np.sqrt(_NOISE_VARIANCE), drive.shape)
    # The exact step for inputs that hold from one sample to the next. Links only run to later nodes.
    step = linalg.expm(coupling / spec.sfreq)
    drive = np.linalg.solve(coupling, step - np.eye(nodes)) @ drive
    settling = round(_SETTLING_S * spec.sfreq)
    drive = np.pad(drive, ((0, 0), (settling, 0)), "reflect")
    activity = np.zeros_like(drive)
    for node in range(nodes):
        received = step[node, :node] @ activity[:node] + drive[node]
        activity[node] = lfilter([0, 1], [1, -step[node, node]], received)
    return activity[:, settling:]


def alpha_network(spec: RecordingSpec, locked: Sequence[tuple[str, str]]) -> Activity:
    """An alpha rhythm with a drifting amplitude in every parcel. Linked nodes share part of that drift.

    The second parcel of each ``locked`` pair follows the first one's phase 8 ms later. That makes them
    correlate at zero lag, and adds nothing to the correlation of their amplitudes.
    """
    centres = _centres()
    levels = {name: [drift(spec, 1.5)] for name in centres}
    for link in LINKS:
        shared = np.sqrt(2) * drift(spec, 1.5)
        for node in link:
            levels[NODES[node]].append(shared)
    phases = {name: _wandering_phase(spec) for name in centres}
    for leader, follower in locked:
        phases[follower] = np.interp(spec.times - _LAG_S, spec.times, phases[leader]) + _JITTER * drift(
            spec, 0.3
        )
    sources = []
    for name, centre in centres.items():
        level = np.sum(levels[name], axis=0)
        signal = np.exp(0.5 * level / level.std()) * np.cos(phases[name])
        sources.append(Source(name, centre, 10 * signal / signal.std(), radius_mm=6))
    return Activity(
        sources, truth=_truth(NODES) | {"Band": "alpha", "Locked": [list(pair) for pair in locked]}
    )


def add_noise(raw: mne.io.BaseRaw, spec: RecordingSpec, snr: float) -> None:
    """Scale white sensor noise so that the signal has ``snr`` times its power, over all sensors."""
    picks = mne.pick_types(raw.info, meg=True, eeg=True)
    signal, noise = raw.get_data(picks), sensor_noise(mne.pick_info(raw.info, picks), raw.n_times, spec.rng)
    ratio = np.mean(
        np.einsum("ct,ct->c", signal, signal) / (noise.std(axis=1, dtype=float) ** 2 * raw.n_times)
    )
    # The signal is what gives way, so that the noise keeps the level of real sensors.
    raw[picks] = signal * np.sqrt(snr / ratio) + noise


def _dipoles(spec: RecordingSpec, parcels: Sequence[str], scatter_mm: float) -> list[Source]:
    centres, activity = _centres(), network_activity(spec, len(parcels))
    carriers = spec.rng.permutation(np.linspace(8, 26, len(parcels)))
    return [
        Source(
            name,
            centres[name] + spec.rng.uniform(-scatter_mm, scatter_mm, 3),
            amplitude * np.sin(2 * np.pi * (carrier * spec.times + spec.rng.random())),
        )
        for name, amplitude, carrier in zip(parcels, activity, carriers, strict=True)
    ]


def _telegraph(spec: RecordingSpec) -> np.ndarray:
    """Zero and one in turn, each for an exponentially distributed time."""
    cycles = int(spec.duration) + 20  # far more than will fit
    switches = np.cumsum(spec.rng.exponential(np.tile([_OFF_S, _ON_S], cycles)))
    return np.searchsorted(switches, spec.times + _SETTLING_S) % 2


def _wandering_phase(spec: RecordingSpec) -> np.ndarray:
    steps = spec.rng.normal(0, np.sqrt(2 * np.pi * _LINE_WIDTH_HZ / spec.sfreq), spec.n_samples)
    return np.asarray(2 * np.pi * (_ALPHA_HZ * spec.times + spec.rng.random()) + np.cumsum(steps))


def _centres() -> dict[str, np.ndarray]:
    parcels = load_atlas(ATLAS).parcels
    return dict(zip(parcels["name"], parcels[["x", "y", "z"]].to_numpy(), strict=True))


def _truth(nodes: Sequence[str]) -> dict[str, Any]:
    return {"Atlas": ATLAS, "Edges": [[nodes[sender], nodes[receiver]] for sender, receiver in LINKS]}


_as_published = partial(
    Scenario, duration=600, sfreq=150, systems=("neuromag",), brain_noise=0, sensor_noise=0, line_freq=None
)
_for_comparison = partial(Scenario, participants=6, duration=300, sfreq=150)

SCENARIOS = {
    "colclough-five": _as_published(
        five_dipoles,
        "Five networked dipoles in sensor noise alone (Colclough 2015, Figure 3).",
        participants=15,
        spoil=partial(add_noise, snr=1.0),
    ),
    "colclough-all": _as_published(
        all_dipoles,
        "A dipole in each of 38 parcels, five of them networked (Colclough 2015, Figure 4).",
        participants=50,
        spoil=partial(add_noise, snr=0.4),
    ),
    "leakage-independent": _for_comparison(
        partial(alpha_network, locked=()),
        "An amplitude network among 38 alpha sources with unrelated phases.",
    ),
    "leakage-locked": _for_comparison(
        partial(alpha_network, locked=(*LOCKED_PAIRS, NODES[:2])),
        "The same, with true zero-lag correlation in three unlinked pairs and along one link.",
    ),
}

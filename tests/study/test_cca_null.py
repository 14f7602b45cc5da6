"""The CCA on the fists runs with their coupling taken out, and their muscle, pops and quantisation left in.

Each run is unmixed by scikit-learn's FastICA, every component is shifted round by a random time, and the
electrodes are put together again. So real sources keep their real patterns, and no head model makes them.
"""

import shutil
import warnings

import edfio
import numpy as np
import pandas as pd
import pytest
from scipy import ndimage, signal
from sklearn.decomposition import FastICA

from bids_app.derivatives.read import Result

pytestmark = pytest.mark.validate

SEED = 10  # the method was tuned on others
SFREQ = 160
BANDS = [
    f"{low}to{high}={low}-{high}" for low, high in ((4, 8), (8, 13), (15, 25), (25, 35), (35, 45), (60, 70))
]
# Two minutes are too short for p_fwe in the default windows.
OPTIONS = ("--task-label", "fists", "--analyses", "cca", "--cca-bands", *BANDS, "--cca-window", 20)
OPTIONS += ("--conditions", "left", "right", "--surrogates", 199, "--no-report", "--nprocs", 1)


def above(hz, data):
    return signal.sosfiltfilt(signal.butter(2, hz, "high", fs=SFREQ, output="sos"), data)


def is_muscle(sources):
    frequencies, power = signal.welch(sources, SFREQ)
    high, low = (power[:, (frequencies > a) & (frequencies < b)].mean(axis=1) for a, b in ((30, 45), (7, 20)))
    return high > 0.6 * low


def unrelated(sources, mixing, rng):
    """Every source has its own timing, and eight electrodes pop."""
    data = mixing @ [np.roll(source, rng.integers(source.size)) for source in sources]
    for row in rng.choice(len(data), 8):
        times = rng.integers(data.shape[1], size=rng.integers(3, 25))
        steps = np.bincount(times, rng.normal(0, 100, times.size), data.shape[1])
        data[row] += signal.lfilter([1], [1, -np.exp(-4 / SFREQ)], steps)
    return data


def together(sources, mixing, rng):
    """The muscles keep their timing, and ten more sources follow the burstiest one's envelope."""
    muscle, fast = is_muscle(sources), above(18, sources)
    shifts = np.where(muscle, 0, rng.integers(sources.shape[1], size=len(sources)))
    data = mixing @ [np.roll(source, shift) for source, shift in zip(sources, shifts, strict=True)]
    burstiest = fast[np.argmax(muscle * (fast**4).mean(axis=1) / fast.var(axis=1) ** 2)]
    envelope = np.sqrt(ndimage.uniform_filter1d(burstiest**2, SFREQ // 5).clip(0))
    patterns = mixing[:, rng.choice(len(sources), 10, replace=False)]
    patterns *= np.median(above(18, data).std(axis=1)) / np.abs(patterns).max(axis=0)
    return data + patterns @ above(18, rng.standard_normal((10, envelope.size))) * envelope / np.median(
        envelope
    )


def write_null(source, folder, remix):
    shutil.copytree(
        source, folder, ignore=shutil.ignore_patterns("*task-eyes*"), copy_function=shutil.copyfile
    )
    for number, path in enumerate(sorted(folder.glob("sub-*/eeg/*.edf"))):
        edf = edfio.read_edf(path, lazy_load_data=False)
        data = np.array([channel.data for channel in edf.signals])
        recorded = data.any(axis=0)  # some files end in zeros
        ica = FastICA(whiten_solver="eigh", max_iter=60, random_state=0)
        with warnings.catch_warnings(action="ignore"):  # the shifts make the sources independent anyway
            sources = ica.fit_transform(above(1, data[:, recorded]).T).T
        data[:, recorded] = remix(sources, ica.mixing_, np.random.default_rng([SEED, number]))
        for channel, samples in zip(edf.signals, data, strict=True):  # in the file's own steps of 1 uV
            channel.update_data(samples.clip(*channel.physical_range), keep_physical_range=True)
        edf.write(path)


def false_positives(paths):
    """For each family of tests, whether it flags; for the rest, their means."""
    rows = []
    for path in paths:
        table = Result.at(path).table()
        rows.append(("p_fwe_map", (table["p_fwe_map"] <= 0.05).any()))
        for _, band in table.groupby("band"):
            first = band.query("mode == 1").dropna(subset="p_fwe")
            rows.append(("untested", first.empty))
            if len(first):
                rows.append(("p_fwe", (band["p_fwe"] <= 0.05).any()))
                rows.append(("p", (first["p"] <= 0.05).mean()))
                rows.append(("excess", (first["r"] - first["null_mean"]).mean()))
    return pd.DataFrame(rows, columns=["what", "value"]).astype({"value": float}).groupby("what")["value"]


def test_leakage_and_muscle_seldom_pass_for_coupling(real_data, run_app, tmp_path):
    for remix in (unrelated, together):
        data, out = tmp_path / remix.__name__, tmp_path / f"out-{remix.__name__}"
        write_null(real_data / "eeg-study", data, remix)
        finished = run_app(data, out, "participant", *OPTIONS)
        assert finished.code == 0, finished.stderr
    shares = {}
    for suffix in ("timefreq", "eventfreq"):
        for kind in ("unrelated", "together", "*"):
            found = false_positives(tmp_path.glob(f"out-{kind}/sub-*/eeg/*_{suffix}.tsv"))
            print(f"\n{suffix}, {kind}:\n{found.agg(['mean', 'sum', 'size']).round(3)}")
        shares[suffix] = found.mean()
    for both_nulls in shares.values():
        assert (both_nulls[["p", "p_fwe", "p_fwe_map"]] <= 0.08).all()
        assert abs(both_nulls["excess"]) < 0.01 and both_nulls["untested"] < 0.25

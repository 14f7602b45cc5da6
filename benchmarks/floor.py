"""The least that any tool must do: start Python, read the file and take one FFT of it."""

import sys

import mne
import numpy as np
from scipy import fft

if __name__ == "__main__":
    raw = mne.io.read_raw_fif(sys.argv[1], verbose="error")
    data, step = np.empty((raw.info["nchan"], raw.n_times), np.float32), 6000
    for start in range(0, raw.n_times, step):
        data[:, start : start + step] = raw.get_data(start=start, stop=start + step)
    fft.rfft(data)

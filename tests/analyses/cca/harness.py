"""Runs the CCA's steps on a simulated recording, without cleaning or registration."""

from types import SimpleNamespace

import numpy as np

from bids_app.analyses.cca import participant, plan
from bids_app.anatomy.grid import source_grid
from bids_app.anatomy.meg.forward import leadfield
from bids_app.dataset.events import Events
from bids_app.derivatives.write import Writer
from bids_app.maths.inverse.leadfield import LeadField
from bids_app.maths.signal.analytic import Spectrum
from bids_app.registry import RunSettings
from bids_app.simulate.recording import simulate_recording
from bids_app.sources.model import SourceModel
from bids_app.step import Context


def settings_of(**options):
    return RunSettings(bids_dir=".", output_dir=".", **options)


class Bench:
    """The sensors of one simulated recording, and a lead field from its true head."""

    def __init__(self, scenario, seed=0):
        simulated = simulate_recording(scenario, seed=seed)
        raw, head = simulated.raw, simulated.head
        channels = raw.copy().pick("mag", exclude=()).ch_names
        self.data = raw.get_data(channels).astype(np.float32) * np.float32(1e13)
        self.sfreq, self.grid = raw.info["sfreq"], source_grid(8.0)
        points = head.to_head(self.grid.mni_mm)
        self.leadfield = leadfield(raw.info, channels, points, head.inner_skull, "shell").transpose(1, 0, 2)
        columns = zip(*simulated.activity.events, strict=True)
        self.events = Events(*map(np.array, columns))

    def model(self, bad=(), lowpass=None):
        """``bad`` holds (start, stop) in seconds."""
        times = np.arange(self.data.shape[1]) / self.sfreq
        good = np.ones(times.size, bool)
        for start, stop in bad:
            good &= (times < start) | (times >= stop)
        lowpass = lowpass or min(105.0, 0.45 * self.sfreq)
        spectrum = Spectrum.of(self.data, self.sfreq, good)
        everything, eog = np.ones(times.size, bool), np.empty((0, times.size))
        return SourceModel(
            spectrum,
            LeadField(self.leadfield, 2),
            lowpass,
            0.0,
            everything,
            settings_of(),
            self.grid,
            eog,
            None,
        )

    def run(self, folder, model=None, parts=("timefreq", "maps", "task"), **options):
        """Write the outputs into ``folder``, and return the QC entries."""
        settings, model, qc = settings_of(**options), model or self.model(), {}
        plan.check(settings)
        for step in plan.steps(settings):
            if step.arguments["part"] in parts:
                out = Writer(folder, "sub-01", settings=step.settings)
                recording = SimpleNamespace(name="sub-01")
                participant.run(step, Context(settings, recording, self.events, model, out, step.name, qc))
        return qc

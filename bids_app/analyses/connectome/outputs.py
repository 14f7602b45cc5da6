"""Writing one step's connectomes, with what a reader needs to know about them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bids_app.analyses.connectome import names
from bids_app.analyses.connectome.estimates import Estimate
from bids_app.analyses.connectome.signals import ParcelSignals
from bids_app.derivatives.names import Name, qualified
from bids_app.derivatives.write import Writer
from bids_app.maths.signal.envelopes import Windows

MEASURES = {
    "corr": "Pearson correlation of amplitude envelopes",
    "pcorr": "Partial correlation of amplitude envelopes",
    "glasso": "Partial correlation of amplitude envelopes, regularised by the graphical lasso",
    "mipc": "Mixing-invariant power correlation",
    "coh": "Magnitude of coherency",
    "imcoh": "Magnitude of the imaginary part of coherency",
    "plv": "Phase-locking value",
    "wpli": "Weighted phase lag index",
    "isocoh": "Isolated effective coherence",
}


@dataclass(frozen=True)
class ConnectomeOutputs:
    writer: Writer
    signals: ParcelSignals
    condition: str | None

    @property
    def labels(self) -> tuple[str, str]:
        return self.signals.parcels.atlas.name, self.signals.band.name

    def desc(self, leakage: str) -> str:
        return qualified(leakage, self.condition, self.signals.settings.within)

    def sidecar(self, description: str, units: str = "dimensionless", **more: Any) -> dict[str, Any]:
        signals = self.signals
        return {
            "Description": description,
            "Units": units,
            "Atlas": signals.parcels.atlas.name,
            "ParcelMethod": signals.parcels.method,
            "Band": [signals.band.fmin, signals.band.fmax],
            "Condition": self.condition,
            "Within": signals.settings.within,
            "CleanDuration": round(signals.duration, 3),
            "UncoveredParcels": signals.parcels.absent,
            **more,
        }

    def square(self, name: Name, matrix: np.ndarray, sidecar: dict[str, Any]) -> None:
        parcels = self.signals.parcels
        self.writer.relmat(name, parcels.square(matrix), parcels.atlas.names, sidecar)

    def connectome(self, measure: str, leakage: str, estimate: Estimate) -> None:
        directed, desc = measure == "isocoh", self.desc(leakage)
        description = MEASURES[measure] + (
            ", averaged over the band; row receives, column sends." if directed else "."
        )
        sidecar = self.sidecar(description, LeakageCorrection=leakage, **estimate.sidecar)
        sidecar |= {
            "RelationshipMeasure": MEASURES[measure],
            "Weighted": True,
            "Directed": directed,
            "ValidDiagonal": False,
        }
        self.square(names.connectome(*self.labels, measure, "value", desc), estimate.value, sidecar)
        if estimate.z is not None:
            score = "a normal score" if measure == "mipc" else "Fisher z over its standard deviation"
            description = f"{MEASURES[measure]}, as {score} under the null."
            z_sidecar = sidecar | {"Description": description, "Units": "z"}
            self.square(names.connectome(*self.labels, measure, "z", desc), estimate.z, z_sidecar)
        if estimate.spectrum is not None:
            description = f"{MEASURES[measure]} at each frequency (Hz); Node receives, each column sends."
            table = self._spectrum_table(*estimate.spectrum)
            name = names.isocoh_spectrum(*self.labels, desc)
            self.writer.table(name, table, sidecar | {"Description": description})

    def envelopes(self, leakage: str, windows: Windows, envelopes: np.ndarray) -> None:
        """A condition's windows follow its events, so only the whole recording's are a regular series."""
        if self.condition:
            return
        parcels = self.signals.parcels
        table = pd.DataFrame(windows.on_lattice(parcels.all_rows(envelopes)).T, columns=parcels.atlas.names)
        sidecar = self.sidecar(
            "Mean amplitude of each parcel in consecutive windows; n/a where less than half of one is clean.",
            "arbitrary",
            LeakageCorrection=leakage,
            SamplingFrequency=1 / windows.length,
            StartTime=0.0,
        )
        self.writer.table(names.envelopes(*self.labels, self.desc(leakage)), table, sidecar)

    def zero_lag(self, leakage: str) -> None:
        if self.condition:
            return
        before, correction = self.signals.covariance, self.signals.band_correction(leakage)
        after = correction @ before @ correction.T
        both = np.tril(_as_correlation(before)) + np.triu(_as_correlation(after), 1)
        description = (
            "Zero-lag correlation of the signals: uncorrected below the diagonal, corrected above it."
        )
        sidecar = self.sidecar(description, LeakageCorrection=leakage)
        self.square(names.zero_lag(*self.labels, self.desc(leakage)), both.round(6) + 0.0, sidecar)

    def mixing_matrices(self) -> None:
        description = "The estimated mixing matrix M: uncorrected signals = M x unmixed signals."
        for kind, mixing in self.signals.mixing.items():
            sidecar = self.sidecar(description, **self.signals.fit(kind).sidecar)
            self.square(names.mixing(*self.labels, kind, self.desc("innovations")), mixing, sidecar)

    def _spectrum_table(self, frequencies: np.ndarray, values: np.ndarray) -> pd.DataFrame:
        parcels = self.signals.parcels
        nodes = parcels.atlas.names
        rows = pd.DataFrame(
            {"frequency": np.repeat(frequencies, len(nodes)), "Node": nodes * len(frequencies)}
        )
        senders = pd.DataFrame(np.concatenate([parcels.square(matrix) for matrix in values]), columns=nodes)
        return pd.concat([rows, senders], axis=1)


def _as_correlation(covariance: np.ndarray) -> np.ndarray:
    scale = np.sqrt(np.diag(covariance))
    return np.asarray(covariance / np.outer(scale, scale))

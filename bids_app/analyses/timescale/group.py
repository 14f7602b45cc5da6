"""The detection probability for each band and window, and the recommendation that follows."""

import logging
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd

from bids_app.analyses.timescale import TimescaleSettings, detection
from bids_app.derivatives.names import joined
from bids_app.derivatives.read import Result
from bids_app.derivatives.write import Writer
from bids_app.errors import AnalysisError
from bids_app.group.cohort import Cohort
from bids_app.group.collection import Collection, shared
from bids_app.maths.connectivity.correlation import LARGEST_STORED_R, fisher_z
from bids_app.maths.task.detection import CRITICAL_Z, FALSE_POSITIVE_RATE, detect, log_miss_of_z
from bids_app.notices import listed, warn
from bids_app.settings import Band
from bids_app.settings.bands import NAMED_BANDS

logger = logging.getLogger(__name__)

_CELL = ["band", "fmin", "fmax", "window"]
_FEWEST_VALUES = 3
_LEAST_GAIN = 0.1  # over chance, for a recommendation to mean something


def run(settings: TimescaleSettings, cohort: Cohort) -> None:
    by_group: dict[str, list[Collection]] = {}
    for collection in cohort.select("timescale", meas="corr"):
        by_group.setdefault(joined(collection.group), []).append(collection)
    for where, collections in by_group.items():
        tables = [table for collection in collections if len(table := _detection_table(settings, collection))]
        if not tables:
            warn(
                "timescale-skipped",
                f"Timescale is skipped for {where}: no band has {_FEWEST_VALUES} node pairs to fit.",
            )
            continue
        sidecar = {
            "Description": "The probability of detecting a connected pair of nodes, at 5 % false positives "
            "among pairs that only leak. It is the lesser of detection_noise, from gamma fits to the "
            "absolute Fisher z of envelope correlations, and detection_mipc, from a normal fit to mipc's z.",
            "Units": "Hz, s and probabilities",
            "Recommendations": [_recommendation(table, where) for table in tables],
            "Participants": sorted({f"sub-{label}" for one in collections for label in one.participants}),
        }
        _writer(cohort, collections).table(detection(), pd.concat(tables), sidecar)


def _writer(cohort: Cohort, collections: list[Collection]) -> Writer:
    """Each --within is fitted by itself, so their settings need not agree."""
    writers = [cohort.writer(collection) for collection in collections]
    sources = [source for writer in writers for source in writer.sources]
    return replace(writers[0], sources=sources, settings=shared(writer.settings for writer in writers))


def _detection_table(settings: TimescaleSettings, collection: Collection) -> pd.DataFrame:
    _require_same_nodes(collection)
    scores = pd.concat(
        _participant_scores(runs).assign(participant=label) for label, runs in collection.runs.items()
    )
    if settings.given("bands") and not settings.timescale_sweep:
        scores = scores[scores["band"].isin([band.name for band in settings.bands])]
    scores = _within_all(scores)
    cells = [(cell, rows) for cell, rows in scores.groupby(_CELL) if len(rows) >= _FEWEST_VALUES]
    table = pd.DataFrame([dict(zip(_CELL, cell, strict=True)) | _fitted(rows) for cell, rows in cells])
    if table.empty or not table["window"].any():
        return table[:0]
    table = table.sort_values(["fmin", "fmax", "band", "window"], ignore_index=True)
    table["recommended"] = _recommended(table)
    table["within"] = collection.first.settings.get("within")
    last = ["detection_noise", "detection_mipc"]  # so that released columns keep their places
    return table[[*table.columns.drop(last), *last]]


def _within_all(scores: pd.DataFrame) -> pd.DataFrame:
    """The rows in the band that all participants hold, so that no band wins by who is in it."""
    edges = scores.groupby("participant").agg({"fmin": "min", "fmax": "max"})
    is_narrow = (edges["fmin"] > edges["fmin"].min()) | (edges["fmax"] < edges["fmax"].max())
    if is_narrow.any():
        warn(
            "timescale-band-shared",
            f"Timescale keeps to the bands that all participants hold, and there are fewer in "
            f"{listed(edges.index[is_narrow])}. Leave those out with --exclude.",
        )
    return scores[(scores["fmin"] >= edges["fmin"].max()) & (scores["fmax"] <= edges["fmax"].min())]


def _require_same_nodes(collection: Collection) -> None:
    """Two users' tables can share a file name."""
    digests = {result.path.name: collection.sidecar(result)["NodeTable"] for result in collection.results}
    (first, table), *others = digests.items()
    if other := next((name for name, nodes in others if nodes != table), None):
        raise AnalysisError(
            f"These results cannot be combined: --timescale-nodes differs between {first} and {other}. "
            "Run the participant level again with one table for everyone."
        )


def _participant_scores(runs: list[Result]) -> pd.DataFrame:
    """Signed Fisher z, averaged over runs by their lengths: the data and each draw of noise alike.

    mipc's z is combined by Stouffer's method, so that it stays standard normal. It is NaN if runs lack it.
    """
    table = pd.concat(run.table(text=["node_1", "node_2"]) for run in runs).set_index(
        [*_CELL, "node_1", "node_2"]
    )
    samples, levels = table.pop("samples"), table.index.names
    total = samples.groupby(level=levels).sum()
    weighted = table.filter(regex="^(r|noise)").apply(fisher_z, limit=LARGEST_STORED_R)
    scores = weighted.mul(samples.to_numpy(), axis=0).groupby(level=levels).sum().div(total, axis=0)
    z = table.get("z_mipc", np.nan) * samples**0.5
    return scores.assign(z_mipc=z.groupby(level=levels).sum(min_count=1) / total**0.5).reset_index()


def _fitted(rows: pd.DataFrame) -> dict[str, float]:
    """Leakage of brain activity beats the paper's white noise, so a pair must pass mipc's test too."""
    noise, z = rows.filter(like="noise_").to_numpy(), rows["z_mipc"].to_numpy()
    fit, mipc_miss = detect(rows["r"].to_numpy(), noise), log_miss_of_z(z)
    log_miss = np.maximum(fit.log_miss, mipc_miss)
    passed = (rows["r"].abs() > fit.threshold) & (z > CRITICAL_Z)
    return {
        "n": rows["participant"].nunique(),
        "pairs": len(rows),
        "detection": -np.expm1(log_miss),
        "detection_observed": passed.mean() if np.isfinite(log_miss) else np.nan,
        "detection_shifted": np.mean(rows["r_shifted"].abs() > fit.threshold),
        "detection_surrogate": detect(rows["r_surrogate"].to_numpy(), noise).detection,
        **{key: value for key, value in asdict(fit).items() if key != "detection"},
        "log_miss": log_miss,
        "detection_noise": fit.detection,
        "detection_mipc": -np.expm1(mipc_miss),
    }


def _recommended(table: pd.DataFrame) -> np.ndarray:
    """1 in the best row, provided that it beats chance."""
    # A cell that most participants lack could win by chance, and a window of 0 is no --envelope-window.
    eligible = (table["window"] > 0) & (2 * table["n"] > table["n"].max())
    # The best of many noisy cells beats chance by about three standard errors.
    error = np.sqrt(FALSE_POSITIVE_RATE * (1 - FALSE_POSITIVE_RATE) / table["pairs"])
    eligible &= table["detection"] > FALSE_POSITIVE_RATE + np.maximum(_LEAST_GAIN, 3 * error)
    return np.isin(table.index, table["log_miss"][eligible].nsmallest(1).index).astype(int)


def _recommendation(table: pd.DataFrame, where: str) -> dict[str, Any]:
    within = table["within"].iloc[0]
    where += f" within {within}" if within else ""
    if not table["recommended"].any():
        why = (
            "no band and window detects clearly more of the connected pairs than chance would."
            if table["detection"].notna().any()
            else "its recordings lack the check against leakage. Run the participant level again with "
            "--analyses timescale."
        )
        warn("timescale-unreliable", f"Timescale recommends nothing for {where}: {why}")
        nothing = dict.fromkeys(("Band", "EnvelopeWindow", "Detection", "Options"))
        return {"Within": within, **nothing, "Reliable": False}
    best = table[table["recommended"] == 1].iloc[0]
    named = NAMED_BANDS.get(best["band"]) == (best["fmin"], best["fmax"])
    band = best["band"] if named else str(Band(best["band"], best["fmin"], best["fmax"]))
    options = f"--bands {band} --envelope-window {best['window']:g}"
    logger.info(
        f"Timescale recommends {options} for {where}: it detects {best['detection']:.0%} of connected pairs."
    )
    return {
        "Within": within,
        "Band": band,
        "EnvelopeWindow": float(best["window"]),
        "Detection": float(best["detection"]),
        "Options": options,
        "Reliable": True,
    }

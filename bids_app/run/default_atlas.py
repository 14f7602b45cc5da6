"""EEG's default atlas: the finest that the cohort's smallest cap allows, and a coarser one for low ranks.

A rank is known only after cleaning. So each recording takes what its own rank allows, and all get the atlas
of the lowest rank as well, which the group level can then pool.
"""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from bids_app.anatomy.atlas_files import EEG_ATLASES
from bids_app.dataset.eeg.names import MIN_ELECTRODES
from bids_app.dataset.recording import Recording
from bids_app.derivatives.names import owner_of
from bids_app.derivatives.qc import verdict
from bids_app.derivatives.read import read_output_json
from bids_app.derivatives.stale import REMOVED
from bids_app.errors import InputError
from bids_app.notices import warn
from bids_app.settings import Settings

_ELECTRODES_FOR_GILES = 56  # its 38 parcels need as many dimensions, after cleaning has taken some


def for_cohort(settings: Settings, recordings: list[Recording]) -> Settings:
    """The cohort is these recordings, and those in the output folder that have not failed their QC."""
    if settings.given("atlas") or not any(recording.datatype == "eeg" for recording in recordings):
        return settings
    cleaned = list(_cleaned(settings.output_dir))
    counts = {name: count for name, count, _ in cleaned} | {r.name: r.electrode_count for r in recordings}
    counts = {name: count for name, count in counts.items() if count >= MIN_ELECTRODES}
    small = [name for name, count in counts.items() if count < _ELECTRODES_FOR_GILES]
    atlas = "Lobes14" if small or not counts else "Giles38"
    if small and len(small) < len(counts) and settings.atlas[0] != atlas:
        warn(
            "shared-atlas",
            f"{small[0]} has only {counts[small[0]]} electrodes, so the default atlas of all recordings is "
            f"{atlas}. --atlas chooses another.",
        )
    rank = min((rank for _, _, rank in cleaned), default=EEG_ATLASES[atlas])
    return _with_default(settings, [atlas, _fitting(atlas, rank)])


def within_rank(settings: Settings, rank: int | None) -> Settings:
    """The same object, unless cleaning has left too few dimensions for a default atlas."""
    if rank is None or settings.given("atlas"):
        return settings
    fitting = tuple(_fitting(atlas, rank) for atlas in settings.atlas)
    return settings if fitting == settings.atlas else _with_default(settings, fitting)


def _fitting(atlas: str, rank: int) -> str:
    if EEG_ATLASES.get(atlas, 0) <= rank:
        return atlas
    return next((name for name, parcels in EEG_ATLASES.items() if parcels <= rank), atlas)


def _with_default(settings: Settings, atlases: Iterable[str]) -> Settings:
    own = settings.model_copy(update={"atlas": tuple(dict.fromkeys(atlases))})
    own.model_fields_set.discard("atlas")
    return own


def _cleaned(output_dir: Path) -> Iterator[tuple[str, int, int]]:
    """Each recording's name, electrodes and rank. A cluster's every job asks, so only qc.json is opened."""
    for session in ("", "ses-*/"):
        for path in sorted(output_dir.glob(f"sub-*/{session}eeg/sub-*_qc.json")):
            with suppress(InputError):  # its own task says what is wrong
                qc = read_output_json(path)
                is_usable = qc.get("Error") != REMOVED and verdict(qc, has_results=True)[0] != "failed"
                if is_usable and qc.get("Rank", 0) >= min(EEG_ATLASES.values()):
                    yield owner_of(path.name), qc["ChannelCount"], qc["Rank"]

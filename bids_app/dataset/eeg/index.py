"""Which EEG runs a participant has: those in eeg/, and those recorded into a MEG file."""

from collections.abc import Iterator

from bids_app.dataset.eeg.channel_types import MIN_ELECTRODES
from bids_app.dataset.eeg.count import count_electrodes
from bids_app.dataset.index import is_empty_room, meg_entries, run_entities
from bids_app.dataset.tree import FileEntry, Tree

FIF_EXTENSIONS = (".fif", ".fif.gz")
# The last ones are listed so that reading them can say what to do.
EEG_EXTENSIONS = (".vhdr", ".bdf", ".edf", ".set", *FIF_EXTENSIONS, ".gdf", ".cnt", ".mff", ".raw")
# Without its header, a data file is still a recording that somebody expects a result for.
_HEADERS = {".eeg": ".vhdr", ".fdt": ".set"}


def eeg_entries(tree: Tree, participant: str) -> Iterator[FileEntry]:
    """A run that is in both folders is taken from eeg/."""
    own = [entry for folder in tree.folders(participant, "eeg") for entry in tree.entries(folder, "eeg")]
    data = [entry for entry in own if entry.extension in EEG_EXTENSIONS and "sub" in entry.entities]
    data += [
        FileEntry.of(entry.path.with_suffix(_HEADERS[entry.extension]))
        for entry in own
        if entry.extension in _HEADERS and "sub" in entry.entities
        if not any(other.entities == entry.entities for other in data)
    ]
    yield from data
    taken = [_run(entry) for entry in data]
    for entry in meg_entries(tree, [participant]):
        if entry.extension in FIF_EXTENSIONS and not is_empty_room(entry) and _run(entry) not in taken:
            count = count_electrodes(tree, entry)
            if count is None or count >= MIN_ELECTRODES:  # If it cannot be told, reading will say why.
                yield entry


def _run(entry: FileEntry) -> dict[str, str]:
    return {key: label for key, label in run_entities(entry).items() if key != "proc"}

"""A participant's EEG runs, in eeg/ or inside a MEG file, and how many scalp electrodes each has."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from functools import lru_cache

from bids_app.dataset.eeg.headers import header_names
from bids_app.dataset.eeg.names import MIN_ELECTRODES, scalp_channels, types_by_name
from bids_app.dataset.index import is_empty_room, meg_entries, run_entities
from bids_app.dataset.text import lookup, read_rows
from bids_app.dataset.tree import FileEntry, Tree
from bids_app.errors import InputError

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


def count_electrodes(tree: Tree, entry: FileEntry, placed: Collection[str] = ()) -> int | None:
    """By the cheapest file that tells, if any. ``placed`` names the electrodes that have a position."""
    for source in (_listed, _in_header):
        with suppress(InputError):
            if stated := source(tree, entry):
                return _count(tuple(stated.items()), tuple(placed))
    with suppress(InputError):
        count = lookup(tree.merged(tree.inherited(entry, entry.suffix, ".json")), "EEGChannelCount")
        if str(count).isdecimal() and (int(count) or entry.suffix == "meg"):
            return int(count)
    with suppress(Exception):  # MNE's readers fail in every way on a damaged file.
        return _count(tuple(_opened(entry).items()), tuple(placed))
    return None


@lru_cache(maxsize=16)  # A study has few caps.
def _count(stated: tuple[tuple[str, str | None], ...], placed: tuple[str, ...]) -> int:
    return len(scalp_channels(types_by_name(dict(stated)), placed))


def _listed(tree: Tree, entry: FileEntry) -> Mapping[str, str | None]:
    file = tree.nearest(entry, "channels", ".tsv")
    rows = read_rows(file, required=("name",))[1] if file else []
    untyped = "MISC" if entry.suffix == "meg" else None
    return {row["name"]: row.get("type") or untyped for row in rows if row["name"]}


def _in_header(tree: Tree, entry: FileEntry) -> Mapping[str, str | None]:
    return dict.fromkeys(header_names(entry.path) or ())


def _opened(entry: FileEntry) -> Mapping[str, str | None]:
    import mne

    from bids_app.dataset.eeg.eeglab import eeglab_info, read_set

    if entry.extension == ".set":
        info = eeglab_info(entry.path, read_set(entry.path))
    else:
        info = mne.io.read_info(entry.path, verbose="error")
    return dict(zip(info.ch_names, info.get_channel_types(), strict=True))

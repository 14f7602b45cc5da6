"""A quick check against BIDS. Many public datasets fail it and are usable, so it only warns."""

from collections.abc import Iterator
from fnmatch import fnmatchcase
from pathlib import Path

from bids_app.dataset.recording import Recording
from bids_app.dataset.text import read_json, read_text
from bids_app.dataset.tree import Tree
from bids_app.errors import InputError
from bids_app.notices import warn

_ALWAYS_REQUIRED = ("TaskName", "SamplingFrequency", "PowerLineFrequency", "SoftwareFilters")
_REQUIRED_FIELDS = {
    "meg": (*_ALWAYS_REQUIRED, "DewarPosition", "DigitizedLandmarks", "DigitizedHeadPoints"),
    "eeg": (*_ALWAYS_REQUIRED, "EEGReference"),
}


def warn_if_invalid(tree: Tree, recordings: list[Recording]) -> None:
    """Check the description, the required fields, and the names in the folders that are used."""
    problems = [*_description(tree.root), *_names(tree, recordings), *_sidecars(recordings)]
    if problems:
        more = f"; and {len(problems) - 3} more" if len(problems) > 3 else ""
        warn(
            "invalid-bids",
            f"The dataset is not valid BIDS: {'; '.join(problems[:3])}{more}. "
            "Going on; --skip-bids-validation leaves this check out.",
        )


def _description(root: Path) -> Iterator[str]:
    try:
        description = read_json(root / "dataset_description.json")
    except InputError as error:
        yield f"dataset_description.json cannot be read, as {error.args[1]}"
        return
    yield from (
        f"dataset_description.json lacks {k}" for k in ("Name", "BIDSVersion") if k not in description
    )


def _sidecars(recordings: list[Recording]) -> Iterator[str]:
    for recording in recordings:
        missing = [
            key for key in _REQUIRED_FIELDS[recording.path.parent.name] if key not in recording.sidecar
        ]
        if missing and recording.fault is None:
            yield f"the sidecar of {recording.name} lacks {', '.join(missing)}"


def _names(tree: Tree, recordings: list[Recording]) -> Iterator[str]:
    from bids_validator import BIDSValidator

    validator = BIDSValidator()
    ignored = read_bidsignore(tree.root)
    folders = {r.path.parent for r in recordings} | {r.t1w.path.parent for r in recordings if r.t1w}
    for folder in sorted(folders):
        start = folder.relative_to(tree.root).as_posix()
        for name in tree.names(folder):
            path = f"/{start}/{name}"
            if validator.is_bids(path) or (
                name.endswith(("_meg", "_meg.ds")) and validator.is_bids(f"{path}/")
            ):
                continue
            if not is_ignored(path, ignored):
                yield f"{path[1:]} is not a BIDS name"


def read_bidsignore(root: Path) -> list[str]:
    try:
        lines = [line.strip() for line in read_text(root / ".bidsignore").splitlines()]
    except InputError:
        return []
    return [f"*/{line.removeprefix('**/').strip('/')}" for line in lines if line and line[0] not in "#!"]


def is_ignored(path: str, patterns: list[str]) -> bool:
    """``path`` starts with a slash, at the dataset's root."""
    return any(fnmatchcase(path, pattern) or fnmatchcase(path, f"{pattern}/*") for pattern in patterns)

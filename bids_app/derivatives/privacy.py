"""Ridding an output folder of the faces and absolute paths that earlier releases, or --keep-face, left.

``Defaced`` in dataset_description.json is set last, so the next run finishes what a kill has cut short.
"""

import logging
import re
import shutil
from collections.abc import Iterator
from contextlib import AbstractContextManager, suppress
from pathlib import Path

from bids_app.derivatives.description import mark_defaced, read_description, report_state_file
from bids_app.derivatives.geometry import DEFACED, deface, files_with_a_face, is_defaced
from bids_app.derivatives.ledger import PROVENANCE, Ledger, settle
from bids_app.derivatives.migrations import without_absolute_paths
from bids_app.derivatives.names import owner_of
from bids_app.derivatives.read import read_output_json
from bids_app.derivatives.write import locked, remove_partials, write_json, write_text
from bids_app.errors import InputError
from bids_app.paths import page_with_relative_paths, with_relative_paths
from bids_app.settings import Settings

logger = logging.getLogger(__name__)

_PICTURE = re.compile(r'<img [^>]*alt="(?:Registration to MNI space|Coregistration)">')
_NO_PICTURE = "<p>This picture showed the face. --reports-only draws it again without.</p>"


def protect(settings: Settings, participants: list[str]) -> None:
    """Covers the whole folder, whoever is selected, and needs no raw data.

    Once the folder is marked, only ``participants`` are looked at, in case theirs were copied in.
    """
    output_dir = settings.output_dir
    with locked(output_dir, "privacy"):
        marked = read_description(output_dir).get(DEFACED)
        if not marked:
            participants = sorted({path.stem[4:] for path in output_dir.glob("sub-*")})
        if marked is None:
            _upgrade_shared_files(settings)
        defaced = 0
        for label in participants:
            if not marked:
                _clear_leavings(output_dir, label)
            states = {path: is_defaced(path) for path in files_with_a_face(output_dir, label)}
            is_older = marked is None or None in states.values()
            if is_older:
                _upgrade_participant(settings, label)
            faces = [path for path, state in states.items() if not state]
            if not settings.keep_face and (faces or (is_older and not states)):
                _remove_faces(output_dir, label, faces)
                defaced += 1
        if defaced:
            logger.info(f"Participants whose face was removed from earlier outputs: {defaced}.")
        mark_defaced(output_dir, not settings.keep_face)


def _owners_lock(output_dir: Path, folder: Path, owner: str) -> AbstractContextManager[None]:
    return locked(output_dir, f"{owner}_T1w" if folder.name == "anat" else owner)


def _clear_leavings(output_dir: Path, label: str) -> None:
    """What a killed job had not yet moved into place."""
    for staged in list((output_dir / f"sub-{label}").rglob(".staged-*")):
        name = staged.name.removeprefix(".staged-")
        with locked(output_dir, name):
            with suppress(InputError):  # the recording's own job says so
                settle(Ledger.read(staged.with_name(PROVENANCE.after(name))))
            shutil.rmtree(staged, ignore_errors=True)
    for partial in list((output_dir / f"sub-{label}").rglob(".partial-*")):
        with _owners_lock(output_dir, partial.parent, owner := owner_of(partial.name.split("-", 2)[-1])):
            remove_partials(partial.parent, owner)


def _remove_faces(output_dir: Path, label: str, files: list[Path]) -> None:
    page = output_dir / f"sub-{label}.html"
    with locked(output_dir, page.name):
        report_state_file(output_dir, label).unlink(missing_ok=True)
        for partial in output_dir.glob(f".partial-*-{page.name}"):
            partial.unlink()
        if page.exists():
            write_text(page, _PICTURE.sub(_NO_PICTURE, page.read_text("utf-8", "replace")))
    for path in files:
        with _owners_lock(output_dir, path.parent, owner_of(path.name)):
            if path.exists() and not is_defaced(path):
                deface(output_dir, path)


def _upgrade_participant(settings: Settings, label: str) -> None:
    output_dir = settings.output_dir
    for work in _work_folders(settings):
        shutil.rmtree(work / f"sub-{label}", ignore_errors=True)
    for path in (*(output_dir / f"sub-{label}").rglob("*.json"), output_dir / f"sub-{label}.html"):
        _make_relative(path, settings)


def _upgrade_shared_files(settings: Settings) -> None:
    output_dir = settings.output_dir
    for work in _work_folders(settings):
        for folder in (*work.glob("sub-*"), work / "shared"):
            shutil.rmtree(folder, ignore_errors=True)
    tables = output_dir / "group" / "recordings.tsv", output_dir / "group.html"
    with locked(output_dir, "group"):
        for path in (*(output_dir / "group").rglob("*.json"), *tables):
            _make_relative(path, settings)


def _work_folders(settings: Settings) -> Iterator[Path]:
    """Those inside the output folder. An earlier --work-dir is known by its locks."""
    yield settings.output_dir / ".work"
    yield from (locks.parent for locks in settings.output_dir.glob("*/.locks"))
    if settings.output_dir.resolve() in settings.work_folder.resolve().parents:
        yield settings.work_folder


def _make_relative(path: Path, settings: Settings) -> None:
    if path.suffix == ".json":
        with suppress(InputError, KeyError, TypeError):  # whoever needs a damaged file says so
            stored = read_output_json(path)
            if (new := without_absolute_paths(stored, settings.bids_dir, settings.output_dir)) != stored:
                write_json(path, new)
    elif path.exists():
        shortened = page_with_relative_paths if path.suffix == ".html" else with_relative_paths
        write_text(path, shortened(path.read_bytes().decode("utf-8", "replace"), settings.output_dir))

"""What an ``--atlas`` value stands for. Reads no image."""

import re
from collections.abc import Iterable
from pathlib import Path

from bids_app.data import ATLAS_DIR
from bids_app.errors import MissingInputError, UsageError

SHIPPED_ATLASES = ("Glasser52", "Giles38", "Schaefer100", "DK68", "Lobes14", "Lobes8")
EEG_ATLASES = {"Giles38": 38, "Lobes14": 14, "Lobes8": 8}  # the defaults, with their numbers of parcels
_NIFTI = re.compile(r"\.nii(\.gz)?$", re.IGNORECASE)


def shipped_name(spec: str) -> str | None:
    return next((name for name in SHIPPED_ATLASES if name.lower() == spec.lower()), None)


def atlas_name(spec: str) -> str:
    """A BIDS label: the shipped atlas's name, or the file's ``atlas-`` entity, or its letters and digits."""
    if name := shipped_name(spec):
        return name
    stem = _NIFTI.sub("", atlas_files(spec)[0].name)
    entity = re.search(r"(?:^|_)atlas-([^_]+)", stem)
    label = re.sub(r"[^A-Za-z0-9]", "", entity[1] if entity else stem) or "Custom"
    # A user's file must not pass for the shipped atlas of the same name.
    return f"{label}Custom" if shipped_name(label) else label


def atlas_files(spec: str) -> list[Path]:
    """The atlas's image, followed by its table of names if it has one."""
    if name := shipped_name(spec):
        return [ATLAS_DIR / f"{name}.nii.gz", ATLAS_DIR / f"{name}.tsv"]
    if not _NIFTI.search(spec):
        raise UsageError(
            f"Unknown atlas {spec!r}. Choose from {', '.join(SHIPPED_ATLASES)}, "
            "or give a .nii or .nii.gz file in MNI space."
        )
    image = Path(spec).expanduser().absolute()
    if not image.exists():
        remedy = f"Run `datalad get {image}`." if image.is_symlink() else "Check the path."
        raise MissingInputError(f"{image}: the atlas is missing. {remedy}")
    stem = _NIFTI.sub("", image.name)
    # BIDS shares one table among the resolutions and the spaces of an atlas.
    stems = (stem, re.sub(r"_res-[^_]+", "", stem), re.sub(r"^tpl-[^_]+_|_(res|space)-[^_]+", "", stem))
    tables = (image.with_name(name + ".tsv") for name in stems)
    return [image, *[table for table in tables if table.exists() or table.is_symlink()][:1]]


def users_files(spec: str) -> tuple[Path, ...]:
    return () if shipped_name(spec) else tuple(atlas_files(spec))


def distinct_atlases(specs: Iterable[str]) -> list[str]:
    by_name: dict[str, str] = {}
    for spec in specs:
        other = by_name.setdefault(atlas_name(spec), spec)
        if atlas_files(other) != atlas_files(spec):
            raise UsageError(
                f"The atlases {other} and {spec} would both be called {atlas_name(spec)}. Rename one."
            )
    return list(by_name.values())

"""Figures for print: the kinds that an analysis can draw, and their files in group/figures."""

import io
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bids_app.derivatives.fingerprints import Fingerprints, digest_of
from bids_app.derivatives.group import FIGURES
from bids_app.derivatives.names import Name, as_label, owner_of
from bids_app.derivatives.read import Result, read_output_json
from bids_app.derivatives.write import SOFTWARE, write_atomically, write_json
from bids_app.errors import InputError
from bids_app.figures.sheet import PRINT_DPI, Picture, Sheet


@dataclass(frozen=True)
class Kind:
    """``draw(subject, result, **options)`` serves the report, the files and ``Results.figure``."""

    name: str
    fits: Callable[[Name], bool]  # the results that it is drawn of
    draw: Callable[..., Sheet]
    caption: str  # of a group's


@dataclass
class Gallery:
    """One datatype's figures, each as SVG and PNG, with its caption in a sidecar.

    ``results`` are the group's current ones, by ``<grp>``.
    """

    output_dir: Path
    datatype: str
    results: Mapping[str, Sequence[Result]] = field(default_factory=dict)
    _stems: set[str] = field(default_factory=set)
    _digests: dict[Path, str] = field(default_factory=dict)

    def file(self, result: Result, kind: str, feature: str = "") -> str:
        """From the output folder, without its ending."""
        name = result.name.replace(stat=None).after(owner_of(result.path.name)).rpartition("_")[0]
        parts = [self.datatype, name, *([f"feature-{as_label(feature)}"] if feature else []), kind]
        return (FIGURES / "_".join(parts)).as_posix()

    def save(self, sheet: Sheet, result: Result, kind: str, caption: str, feature: str = "") -> Picture:
        file = self.file(result, kind, feature)
        stem = Path(file).name
        folder, image, svg = self.output_dir / FIGURES, sheet.image(), io.BytesIO()
        sheet.figure.savefig(svg, format="svg", metadata={"Date": None, "Creator": SOFTWARE})
        source = f"bids::{result.path.relative_to(self.output_dir).as_posix()}"
        about = {"Description": caption, "Units": "as labelled", "Sources": [source], "Software": SOFTWARE}
        write_json(
            folder / f"{stem}.json", about | {"Settings": result.settings, "Digest": self._digest(result)}
        )
        write_atomically(folder / f"{stem}.svg", lambda path: path.write_bytes(svg.getvalue()))
        write_atomically(
            folder / f"{stem}.png", lambda path: image.save(path, dpi=(PRINT_DPI,) * 2, compress_level=3)
        )
        self._stems.add(stem)
        return Picture.of(image.reduce(2), file)

    def remove_others(self, keep_true: bool = False) -> int:
        """Remove and count those that were not drawn now, or only those whose numbers have changed.

        A user's own files have no sidecar of ours, and stay.
        """
        removed = 0
        for sidecar in (self.output_dir / FIGURES).glob(f"{self.datatype}_*.json"):
            with suppress(InputError):
                about = read_output_json(sidecar)
                is_ours = str(about.get("Software")).startswith("bids_app ")
                if is_ours and sidecar.stem not in self._stems and not (keep_true and self._is_true(about)):
                    removed += 1
                    for ending in (".png", ".svg", ".json"):
                        sidecar.with_suffix(ending).unlink(missing_ok=True)
        return removed

    def _is_true(self, about: Mapping[str, Any]) -> bool:
        name = Path(about.get("Sources", [""])[0]).name
        current = (one for one in self.results.get(owner_of(name), ()) if one.path.name == name)
        return any(self._digest(one) == about.get("Digest") for one in current)

    def _digest(self, result: Result) -> str:
        """Of all that a figure may show beside its result: its tests, its people, and other measures."""
        own = result.name.entities
        # A pair of regions has its maps by band.
        keys = ("contrast", "label", "atlas", *(() if "label" in own else ("band",)))
        digests = [
            self._content(one)
            for one in self.results.get(owner_of(result.path.name), ())
            if all(one.name.entities.get(key) in (own.get(key), None) for key in keys)
        ]
        return digest_of(sorted(digests))

    def _content(self, result: Result) -> str:
        """With the sidecar, which gives a figure its words, but not with other contrasts' options."""
        if result.path not in self._digests:
            about = {}
            with suppress(InputError):
                about = result.sidecar() | {"Settings": None}
            self._digests[result.path] = digest_of([Fingerprints(self.output_dir).of([result.path]), about])
        return self._digests[result.path]

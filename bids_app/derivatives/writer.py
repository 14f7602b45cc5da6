"""Writing data files with their sidecars."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bids_app import __version__
from bids_app.derivatives.atomic import write_atomically, write_json
from bids_app.derivatives.names import Name, sidecar_of

if TYPE_CHECKING:
    import numpy as np
    import pandas as pd

SOFTWARE = f"bids_app {__version__}"
Sidecar = Mapping[str, Any]
_TIMES = ("onset", "duration", "time")


@dataclass
class Writer:
    """Writes for one recording, T1w or group. A sidecar's own ``Sources`` and ``Settings`` come first."""

    folder: Path
    prefix: str
    sources: Sequence[str] = ()
    settings: Mapping[str, Any] = field(default_factory=dict)
    announce: Callable[[Path, Sidecar], None] | None = None  # told of a file and its settings beforehand
    written: list[Path] = field(default_factory=list)
    provenance: Callable[[], Sidecar] = dict  # more keys for every sidecar, as they stand when it is written

    def path(self, name: Name) -> Path:
        return self.folder / name.after(self.prefix)

    def file(self, name: Name, write: Callable[[Path], object], sidecar: Sidecar) -> Path:
        settings = {**self.settings, **sidecar.get("Settings", {})}
        path = self._claim(name, settings)
        content = {"Sources": list(self.sources), "Software": SOFTWARE, **sidecar, "Settings": settings}
        content |= self.provenance()
        write_atomically(path, write)
        write_json(sidecar_of(path), content)
        return path

    def json(self, name: Name, content: Mapping[str, Any]) -> Path:
        path = self._claim(name, self.settings)
        write_json(path, dict(content))
        return path

    def table(self, name: Name, frame: "pd.DataFrame", sidecar: Sidecar) -> Path:
        return self.file(name, lambda path: write_tsv(path, frame), sidecar)

    def relmat(self, name: Name, matrix: "np.ndarray", nodes: Sequence[str], sidecar: Sidecar) -> Path:
        import pandas as pd

        frame = pd.DataFrame(matrix, columns=list(nodes))
        frame.insert(0, "Node", list(nodes), allow_duplicates=True)
        return self.table(name, frame, sidecar)

    def image(self, name: Name, image: Any, sidecar: Sidecar) -> Path:
        return self.file(name, image.to_filename, sidecar)

    def _claim(self, name: Name, settings: Sidecar) -> Path:
        path = self.path(name)
        if self.announce:
            self.announce(path, settings)
        self.written.append(path)
        return path


def source_uri(name: str) -> str:
    """For ``Sources``: a BIDS URI for a path within the raw dataset, else a file URI."""
    return Path(name).as_uri() if Path(name).is_absolute() else f"bids:raw:{name}"


def write_tsv(path: Path, frame: "pd.DataFrame") -> None:
    """Six significant digits, but times keep their microseconds however long the recording."""
    times = frame.select_dtypes("floating").columns.intersection(_TIMES)
    frame = frame.assign(**{name: frame[name].map(_seconds, na_action="ignore") for name in times})
    frame.to_csv(path, sep="\t", index=False, na_rep="n/a", float_format="%.6g", lineterminator="\n")


def _seconds(value: float) -> str:
    return f"{value:.6f}".rstrip("0").rstrip(".")

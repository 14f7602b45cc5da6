"""Writing data files with their sidecars."""

import csv
from collections.abc import Callable, Iterator, Mapping, Sequence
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
_CELLS_AT_ONCE = 100_000  # as text, each takes ten times the memory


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
    rows = max(_CELLS_AT_ONCE // max(frame.shape[1], 1), 1)
    with path.open("w", encoding="utf-8", newline="") as stream:
        writer = csv.writer(stream, delimiter="\t", lineterminator="\n")
        writer.writerow(frame.columns)
        for start in range(0, len(frame), rows):
            writer.writerows(_text_rows(frame.iloc[start : start + rows]))


def _text_rows(frame: "pd.DataFrame") -> Iterator[tuple[Any, ...]]:
    """pandas' own writer takes several times as long over each number."""
    import numpy as np

    is_float = np.array([dtype.kind == "f" for dtype in frame.dtypes], bool)
    numbers = iter(frame.loc[:, is_float].to_numpy(float, na_value=np.nan).T.tolist())
    columns = [
        _number_cells(next(numbers), name in _TIMES) if is_float[at] else _other_cells(frame.iloc[:, at])
        for at, name in enumerate(frame.columns)
    ]
    return zip(*columns, strict=True)


def _number_cells(values: list[float], is_time: bool) -> list[str]:
    return ["n/a" if value != value else _seconds(value) if is_time else f"{value:.6g}" for value in values]


def _other_cells(column: "pd.Series") -> list[Any]:
    return ["n/a" if lacking else one for one, lacking in zip(column.tolist(), column.isna(), strict=True)]


def _seconds(value: float) -> str:
    return f"{value:.6f}".rstrip("0").rstrip(".")

"""What an analysis tells the runner, and what it gets in return."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, TypeVar

if TYPE_CHECKING:
    import numpy as np

    from bids_app.dataset.events import Events
    from bids_app.dataset.recording import Recording
    from bids_app.derivatives.write import Writer
    from bids_app.settings import Settings
    from bids_app.sources.model import SourceModel

S = TypeVar("S", bound="Settings")


@dataclass(frozen=True)
class Step:
    """One restartable unit of an analysis, such as one atlas and band."""

    name: str
    settings: Mapping[str, Any]  # what shapes its numbers: a change drops its earlier files
    selection: Mapping[str, Any] = field(default_factory=dict)  # what only chooses outputs: files accumulate
    arguments: Mapping[str, Any] = field(default_factory=dict)  # for the analysis's own use
    inputs: tuple[Path, ...] = ()  # the user's own files, such as an atlas
    atlas: str | None = None  # the --atlas value whose parcels its results name; the output keeps a copy


@dataclass
class Context(Generic[S]):
    """One step's view of one recording."""

    settings: S
    recording: "Recording"
    events: "Events"
    model: "SourceModel"
    out: "Writer"
    step_name: str = ""
    qc: dict[str, Any] = field(default_factory=dict)

    def rng(self, *labels: object) -> "np.random.Generator":
        """A stream that depends only on --random-seed, the recording, the step and ``labels``."""
        import numpy as np

        seed = stable_seed(self.settings.random_seed, self.recording.name, self.step_name, *labels)
        return np.random.default_rng(seed)


def stable_seed(*labels: object) -> int:
    """A 32-bit seed that is the same in every process, unlike ``hash``."""
    return int.from_bytes(hashlib.sha256("\n".join(map(str, labels)).encode()).digest()[:4])

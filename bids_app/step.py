"""What an analysis tells the runner, and what it gets in return."""

import hashlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, Protocol, TypeVar

from bids_app.settings import Settings

if TYPE_CHECKING:
    import numpy as np

    from bids_app.dataset.events import Events
    from bids_app.dataset.recording import Recording
    from bids_app.derivatives.names import Name
    from bids_app.derivatives.read import Result
    from bids_app.derivatives.write import Writer
    from bids_app.figures.blocks import Section, Subject
    from bids_app.figures.findings import Tested
    from bids_app.figures.gallery import Kind
    from bids_app.group.cohort import Cohort
    from bids_app.sources.model import SourceModel

S = TypeVar("S", bound=Settings)
# Of the methods text. Those of the form (before, item, after) that differ only in the item become one list.
Sentence = str | tuple[str, str, str]
ANY = "*"


@dataclass(frozen=True)
class Step:
    """One restartable unit of an analysis, such as one atlas and band."""

    name: str
    settings: Mapping[str, Any]  # what shapes its numbers: a change drops its earlier files
    selection: Mapping[str, Any] = field(default_factory=dict)  # what only chooses outputs: files accumulate
    arguments: Mapping[str, Any] = field(default_factory=dict)  # for the analysis's own use
    inputs: tuple[Path, ...] = ()  # the user's own files, such as an atlas
    atlas: str | None = None  # the --atlas value whose parcels its results name; the output keeps a copy
    analysis: str = ""  # its owner's name, which the runner fills in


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


class ParticipantLevel(Protocol):
    def run(self, step: Step, context: Context[Any]) -> None:
        """Writes through ``context.out``."""

    def methods(self, results: Sequence["Result"]) -> Iterable[Sentence]:
        """What one step did, from the results that it has just written. The ledger keeps these sentences."""


class GroupLevel(Protocol):
    def run(self, settings: Any, cohort: "Cohort") -> None:
        """Does nothing if the cohort has none of the analysis's results."""


class Report(Protocol):
    TITLE: str

    @property
    def FINDINGS(self) -> Sequence["Tested"]:
        """Its tables of tests."""

    @property
    def FIGURES(self) -> Sequence["Kind"]:
        """What ``Results.figure`` can draw of it."""

    def add_figures(self, section: "Section", subject: "Subject") -> None:
        """For a recording or a group."""

    def group_methods(self, results: Sequence["Result"]) -> Iterable[str]:
        """What the group level did, from its sidecars."""


@dataclass(frozen=True)
class Table:
    """What ``bids_app.load`` gives as ``kind``: the TSV files with this suffix and these entities."""

    kind: str
    suffix: str
    entities: Mapping[str, str] = field(default_factory=dict)  # a label, or ANY

    def holds(self, name: "Name") -> bool:
        named = (name.entities.get(key) for key in self.entities)
        fit = (own and label in (own, ANY) for own, label in zip(named, self.entities.values(), strict=True))
        return (name.suffix, name.extension) == (self.suffix, ".tsv") and all(fit)


@dataclass(frozen=True, kw_only=True)
class Analysis:
    """All that the rest of the app knows of an analysis.

    Every command loads it, ``--help`` too, so the modules that need NumPy are imported only when called for.
    """

    name: str
    revision: int  # see revisions.py
    steps: Callable[[Any], list[Step]]  # from its settings
    check: Callable[[Any], None] | None = None  # refuses, before any work, what every recording would
    participant: Callable[[], ParticipantLevel]
    group: Callable[[], GroupLevel] | None = None
    report: Callable[[], Report]
    by_default: bool = False
    settings: type[Settings] | None = None  # with its own options
    descriptions: Mapping[str, str] = field(default_factory=dict)  # of its labels of ``desc``
    without_leakage: tuple[str, ...] = ()  # its labels of ``meas`` or ``stat`` whose ``desc`` is conditions
    tables: tuple[Table, ...] = ()
    group_tables: tuple[Table, ...] = ()


def condition_settings(settings: Settings, condition: str | None) -> dict[str, Any]:
    """What shapes a condition's step. Time under both goes to one of them, so each depends on the other."""
    both = {"conditions": sorted(settings.conditions or ()), "trial_length": settings.trial_length}
    return both if condition else {}


def stable_seed(*labels: object) -> int:
    """A 32-bit seed that is the same in every process, unlike ``hash``."""
    return int.from_bytes(hashlib.sha256("\n".join(map(str, labels)).encode()).digest()[:4])

"""Every option, defined once and frozen."""

import os
from pathlib import Path
from typing import Any, Literal

from bids_app.settings.anatomy import AnatomyOptions
from bids_app.settings.bands import Band
from bids_app.settings.cca import CcaOptions
from bids_app.settings.cleaning import CleaningOptions
from bids_app.settings.connectome import ConnectomeOptions
from bids_app.settings.execution import ClusterOptions, ExecutionOptions
from bids_app.settings.group import GroupOptions
from bids_app.settings.option import Options
from bids_app.settings.selection import SelectionOptions
from bids_app.settings.source import AnalysisOptions, SourceOptions
from bids_app.settings.task import TaskOptions

__all__ = ["OPTION_GROUPS", "Band", "Settings"]

OPTION_GROUPS: tuple[type[Options], ...] = (
    SelectionOptions,
    AnatomyOptions,
    CleaningOptions,
    SourceOptions,
    AnalysisOptions,
    ConnectomeOptions,
    CcaOptions,
    TaskOptions,
    GroupOptions,
    ExecutionOptions,
    ClusterOptions,
)


class Settings(
    SelectionOptions,
    AnatomyOptions,
    CleaningOptions,
    SourceOptions,
    AnalysisOptions,
    ConnectomeOptions,
    CcaOptions,
    TaskOptions,
    GroupOptions,
    ExecutionOptions,
    ClusterOptions,
):
    """One run's resolved settings."""

    bids_dir: Path
    output_dir: Path
    level: Literal["participant", "group"] = "participant"

    @property
    def working_lowpass(self) -> float:
        """The highest frequency that cleaning must keep, in Hz."""
        return max(self.lowpass, *(band.fmax for band in (*self.bands, *self.cca_bands, self.cca_map_band)))

    @property
    def work_folder(self) -> Path:
        return self.work_dir or self.output_dir / ".work"

    def given(self, name: str) -> bool:
        """Whether the user set this option, on the command line or in the config file."""
        return name in self.model_fields_set

    def values(self, *names: str) -> dict[str, Any]:
        """The named options as JSON values, for sidecars and for recognising finished work."""
        values = self.model_dump(mode="json", include=set(names))
        # However a folder was spelt, it is the same setting.
        paths = {name: path for name in values if isinstance(path := getattr(self, name), Path)}
        return values | {name: os.path.normpath(path.absolute()) for name, path in paths.items()}

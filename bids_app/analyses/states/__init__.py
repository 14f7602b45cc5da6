"""Brain states from the canonical hidden Markov models of Gohil et al. (2026)."""

from pathlib import Path

from bids_app.anatomy.atlas_files import atlas_name, distinct_atlases, shipped_name
from bids_app.derivatives.names import Name, condition_descs
from bids_app.settings import Settings
from bids_app.settings.option import option
from bids_app.step import Analysis, GroupLevel, ParticipantLevel, Report, Step, Table, condition_settings

MEASURE = "states"
ATLASES = ("Glasser52", "Giles38")
FEATURES = {"occupancy": "share", "lifetime": "s", "interval": "s", "switching_rate": "1/s"}
_OF_ATLAS = ("template_cov", "pca_components")
_OF_STATES = ("means", "covs", "trans_prob", "initial_state_probs", "fe", "pow_maps")


class StatesSettings(Settings):
    """Brain states"""

    states: int = option(8, "The number of hidden Markov states.", "N", ge=4, le=16)
    states_model: Path | None = option(
        None, "A folder with the states' models. Without it, the needed files are downloaded once.", "DIR"
    )


def output(suffix: str, atlas: str, desc: str | None = None, contrast: str | None = None) -> Name:
    """A recording's has a ``desc``, and a group's a ``contrast``."""
    return Name(suffix, ".tsv", atlas=atlas, meas=MEASURE, contrast=contrast, desc=desc)


def model_files(spec: str, states: int) -> list[str]:
    """Paths within the models' folder. There are none for an atlas that has no model."""
    if (atlas := shipped_name(spec)) not in ATLASES:
        return []
    return [f"{atlas}/{name}.npy" for name in (*_OF_ATLAS, *(f"{states:02}_states/{x}" for x in _OF_STATES))]


def steps(settings: StatesSettings) -> list[Step]:
    folder = settings.states_model
    return [
        Step(
            f"states-{atlas_name(spec)}-{desc}",
            {"atlas": atlas_name(spec), "states": settings.states} | condition_settings(settings, condition),
            arguments={"condition": condition},
            inputs=tuple(folder / name for name in model_files(spec, settings.states)) if folder else (),
            atlas=spec,
        )
        for spec in distinct_atlases(settings.atlas)
        for condition, desc in condition_descs(settings.conditions).items()
    ]


def check(settings: StatesSettings) -> None:
    """Fetch and read the models, so that no recording's task has to."""
    from bids_app.analyses.states.models import load_model

    for spec in settings.atlas:
        load_model(spec, settings)


def _participant() -> ParticipantLevel:
    from bids_app.analyses.states import participant

    return participant


def _group() -> GroupLevel:
    from bids_app.analyses.states import group

    return group


def _report() -> Report:
    from bids_app.analyses.states import report

    return report


ANALYSIS = Analysis(
    name="states",
    revision=1,
    steps=steps,
    check=check,
    participant=_participant,
    group=_group,
    report=_report,
    settings=StatesSettings,
    without_leakage=("states",),
    tables=(Table("states", "states"),),
    group_tables=(Table("states", "states"),),
)

"""Windowed canonical correlation between two voxel clusters (Brookes et al. 2014)."""

from bids_app.analyses.cca.options import CcaSettings
from bids_app.analyses.cca.plan import check, steps
from bids_app.step import ANY, Analysis, GroupLevel, ParticipantLevel, Report, Table


def _participant() -> ParticipantLevel:
    from bids_app.analyses.cca import participant

    return participant


def _group() -> GroupLevel:
    from bids_app.analyses.cca import group

    return group


def _report() -> Report:
    from bids_app.analyses.cca import report

    return report


ANALYSIS = Analysis(
    name="cca",
    revision=4,
    steps=steps,
    check=check,
    participant=_participant,
    group=_group,
    report=_report,
    by_default=True,
    settings=CcaSettings,
    descriptions={
        "regression": "The seed cluster's leading components regressed out of the target "
        "(Brookes et al. 2014).",
    },
    tables=(Table("cca", "timefreq", {"meas": "cca"}),),
    group_tables=(Table("cca", "spectrum", {"label": ANY}),),
)

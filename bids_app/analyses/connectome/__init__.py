"""Leakage-corrected connectomes between parcels."""

from bids_app.analyses.connectome.options import ConnectomeSettings
from bids_app.analyses.connectome.plan import check, steps
from bids_app.step import ANY, Analysis, GroupLevel, ParticipantLevel, Report, Table


def _participant() -> ParticipantLevel:
    from bids_app.analyses.connectome import participant

    return participant


def _group() -> GroupLevel:
    from bids_app.analyses.connectome import group

    return group


def _report() -> Report:
    from bids_app.analyses.connectome import report

    return report


ANALYSIS = Analysis(
    name="connectome",
    revision=5,
    steps=steps,
    check=check,
    participant=_participant,
    group=_group,
    report=_report,
    by_default=True,
    settings=ConnectomeSettings,
    descriptions={
        "symmetric": "Symmetric multivariate orthogonalisation (Colclough et al. 2015).",
        "innovations": "Orthogonalised innovations of a vector autoregression (Pascual-Marqui et al. 2017).",
        "pairwise": "Each pair of parcels orthogonalised by regression, averaged over both directions.",
        "all": "A comparison of all the leakage corrections that were asked for.",
    },
    group_tables=(
        Table("connectomes", "relmat"),
        Table("links", "links"),
        Table("edges", "edges"),
        Table("networks", "networks"),
        Table("parcels", "parcels", {"band": ANY}),
        Table("reliability", "reliability"),
    ),
)

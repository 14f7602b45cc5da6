"""Parcel spectra: band power, the alpha peak and the aperiodic fit."""

from bids_app.analyses.spectra import names
from bids_app.anatomy.atlas_files import atlas_name, distinct_atlases, users_files
from bids_app.derivatives.names import condition_descs
from bids_app.settings import Band, Settings
from bids_app.step import Analysis, GroupLevel, ParticipantLevel, Report, Step, Table, condition_settings


def steps(settings: Settings) -> list[Step]:
    shared = {"bands": list(map(str, bands_of(settings))), "parcel_method": settings.signal_method}
    return [
        Step(
            name=f"spectra-{atlas_name(spec)}-{desc}",
            settings={"atlas": atlas_name(spec)} | shared | condition_settings(settings, condition),
            arguments={"condition": condition},
            atlas=spec,
            inputs=users_files(spec),
        )
        for spec in distinct_atlases(settings.atlas)
        for condition, desc in condition_descs(settings.conditions).items()
    ]


def check(settings: Settings) -> None:
    """Read each atlas, so that a faulty one stops the run before any recording is cleaned."""
    from bids_app.anatomy.atlases import load_atlas

    for spec in settings.atlas:
        load_atlas(spec)


def bands_of(settings: Settings) -> list[Band]:
    return sorted(settings.bands, key=lambda band: (band.fmin, band.fmax, band.name))


def _participant() -> ParticipantLevel:
    from bids_app.analyses.spectra import participant

    return participant


def _group() -> GroupLevel:
    from bids_app.analyses.spectra import group

    return group


def _report() -> Report:
    from bids_app.analyses.spectra import report

    return report


ANALYSIS = Analysis(
    name="spectra",
    revision=3,
    steps=steps,
    check=check,
    participant=_participant,
    group=_group,
    report=_report,
    by_default=True,
    descriptions={"whole": "Spectra of all the clean time. A condition's have its name here instead."},
    without_leakage=(names.MEASURE, "psd"),
    tables=(Table("parcels", "parcels", {"meas": names.MEASURE}),),
    group_tables=(
        Table("parcels", "parcels", {"meas": names.MEASURE}),
        Table("spectra", "spectrum", {"stat": "psd"}),
        Table("sides", "sides"),
    ),
)

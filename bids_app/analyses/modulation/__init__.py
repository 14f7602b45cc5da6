"""Task-modulated power coupling from a seed to the whole brain (Soto and Jerbi)."""

from bids_app.analyses.modulation.options import ModulationSettings
from bids_app.anatomy.atlas_files import atlas_files, atlas_name
from bids_app.derivatives.names import contrast_label
from bids_app.errors import UsageError
from bids_app.settings.source import of_voxels
from bids_app.step import Analysis, GroupLevel, ParticipantLevel, Report, Step, Table

_SHAPING = ("conditions", "trial_length", "permutations", "modulation_correction", "no_leakage_guard")


def steps(settings: ModulationSettings) -> list[Step]:
    if not settings.conditions or not settings.modulation_seed:
        raise UsageError(
            "The modulation analysis needs --conditions A B and a seed, as in "
            "--conditions move rest --modulation-seed motor -38 -22 54."
        )
    return [_step(settings, seed) for seed in settings.modulation_seed]


def check(settings: ModulationSettings) -> None:
    from bids_app.analyses.modulation.seeds import seed_map
    from bids_app.anatomy.grid import source_grid

    for seed in settings.modulation_seed:
        seed_map(seed, settings, source_grid(settings.grid_mm))


def _step(settings: ModulationSettings, seed: tuple[str, ...]) -> Step:
    name, *where = seed
    is_parcel, atlas = len(where) == 1, settings.atlas[0]
    shaping = settings.values(*_SHAPING)
    shaping["modulation_seed"] = [name, *(where if is_parcel else map(float, where))]
    if is_parcel:
        shaping |= {"atlas": atlas_name(atlas), "parcel_method": of_voxels(settings.parcel_method)}
    return Step(
        f"modulation {name} {contrast_label(settings.conditions)}",
        shaping,
        arguments={"seed": seed},
        inputs=tuple(atlas_files(atlas)) if is_parcel else (),
    )


def _participant() -> ParticipantLevel:
    from bids_app.analyses.modulation import participant

    return participant


def _group() -> GroupLevel:
    from bids_app.analyses.modulation import group

    return group


def _report() -> Report:
    from bids_app.analyses.modulation import report

    return report


ANALYSIS = Analysis(
    name="modulation",
    revision=2,
    steps=steps,
    check=check,
    participant=_participant,
    group=_group,
    report=_report,
    settings=ModulationSettings,
    tables=(Table("modulation", "bandpairs"),),
    group_tables=(Table("modulation", "bandpairs"),),
)

"""The connectomes' graph measures and reliability, as tables in the reports."""

from collections.abc import Mapping

import pandas as pd

from bids_app.analyses.connectome.plan import CORRELATIONS
from bids_app.derivatives.read import Result
from bids_app.figures.blocks import Block, Table
from bids_app.figures.wording import ALPHA, PASSES

_LABELS = {"atlas": "Atlas", "band": "Band", "meas": "Measure", "desc": "Correction"}


def graph_measures(title: str, results: list[Result]) -> Block:
    table = _joined(results).drop(columns="p_fdr")
    whole = table["Node"] == "all"
    shows = (
        "Negative edges keep their sign in strength and mean connectivity, and are left out of clustering "
        "and global efficiency. Leakage and the level of noise shift all four. Nothing corrects for the "
        "number of rows."
    )
    passing, here = table["p_fwe"] <= ALPHA, ""
    if table["p_fwe"].count():
        here = (
            f"With p_fwe {PASSES}: {(passing & whole).sum()} of {table['p_fwe'][whole].count()} tests of the "
            f"whole network, and {(passing & ~whole).sum()} of {table['p_fwe'][~whole].count()} of parcels."
        )
    tables = [
        Table.of("The whole network", table[whole].drop(columns="Node"), folded=True),
        Table.of(f"Parcels with p_fwe {PASSES}", table[passing & ~whole], folded=True),
    ]
    return Block(title, shows=shows, here=here, tables=tables)


def reliability(title: str, results: list[Result]) -> Block:
    shows = (
        "r_within correlates a person's two connectomes over edges, and r_between those of different people. "
        "identified is the share of people whose own second connectome is the nearest, and icc the median "
        "edge's intraclass correlation. Leakage repeats too, so a reliable edge need not be a real one."
    )
    return Block(title, shows=shows, tables=[Table.of("", _joined(results))])


def split_halves(title: str, by_atlas: Mapping[str, Mapping[str, Mapping[str, float]]]) -> Block:
    rows = [
        (atlas, band, *item)
        for atlas, bands in by_atlas.items()
        for band, own in bands.items()
        for item in own.items()
    ]
    shows = (
        "The correlation over edges between the envelope correlations of the first and the second half. "
        "Near zero, this recording's connectome is mostly noise."
    )
    return Block(title, shows=shows, tables=[Table("", ("Atlas", "Band", "Correction", "r"), rows)])


def _lacks_mipc(result: Result) -> bool:
    """An earlier release tested a correlation's mean without it."""
    about = result.sidecar()
    is_tested_rightly = any(map(about.get, ("Paired", "Formula", "TestedWithMipc")))
    return result.name.entities["meas"] in CORRELATIONS and not is_tested_rightly


def _joined(results: list[Result]) -> pd.DataFrame:
    parts, keys = [], _LABELS
    if len({result.name.entities.get("contrast") for result in results}) > 1:  # as mean and meanInwork
        keys = keys | {"contrast": "Contrast"}
    for result in results:
        table = result.table()
        if "p_fwe" in table and _lacks_mipc(result):
            table[["p", "p_fdr", "p_fwe"]] = float("nan")
        labels = pd.DataFrame({name: result.name.entities[key] for key, name in keys.items()}, table.index)
        parts.append(labels.join(table))
    return pd.concat(parts, ignore_index=True)

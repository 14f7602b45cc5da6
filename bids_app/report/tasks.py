"""Figures of the task analyses: ICA networks with their GLM, the time scale, and modulation."""

import numpy as np

from bids_app.derivatives.results import Result
from bids_app.report.brain import peak_mm
from bids_app.report.heat_map import heat_map
from bids_app.report.maps import VIEWS_IN_WORDS, Map, map_grid, volume_of
from bids_app.report.page import Block, Section, Table, count
from bids_app.report.sheet import HEAT, scale, scale_for
from bids_app.report.timescale import detection, node_correlations
from bids_app.report.wording import (
    ALPHA,
    PASSES,
    band_of,
    by_frequency,
    contrast_of,
    grouped,
    select,
    sibling,
)

_COMPONENTS_SHOWN = 10
_ALPHA_AS_STORED = np.float32(ALPHA)
_METHODS = {"dcc": "DCC", "spcca": "SP-CCA"}


def add_tasks(section: Section, results: list[Result]) -> None:
    if envelopes := [
        one for one in select(results, "timeseries", meas="envelope") if "space" in one.name.entities
    ]:
        shows = (
            f"Voxel envelopes were written for {count(len(envelopes), 'band')}. "
            "The group report has the networks."
        )
        section.blocks.append(Block("Networks", shows=shows))
    for result in by_frequency(select(results, "components")):
        title = f"Networks: {band_of(result)}, {contrast_of(result)}"
        section.add(title, _components, result, select(results, "statmap", meas="ica", stat="r"))
    for maps in grouped(select(results, "statmap", meas="glm", stat="z"), "contrast").values():
        section.add(f"Voxel-wise GLM: {contrast_of(maps[0])}", _glm, maps, results)
    for result in select(results, "timescale"):
        section.add("Time scale", node_correlations if result.name.entities else detection, result)
    for result in select(results, "bandpairs"):
        seed, method, contrast = (result.name.entities[key] for key in ("label", "meas", "contrast"))
        maps = select(results, "statmap", label=seed, meas=method, contrast=contrast)
        section.add(
            f"Modulation by {_METHODS[method]}: seed {seed}, {contrast_of(result)}", _modulation, result, maps
        )


def _components(title: str, result: Result, images: list[Result]) -> Block:
    table = result.table()
    volumes, affine = volume_of(select(images, "statmap", **result.name.entities)[0])
    maps = []
    for row in table.sort_values(["p", "component"]).head(_COMPONENTS_SHOWN).itertuples():
        label = (
            f"No. {row.component}{' (ocular)' if row.kind == 'ocular' else ''}: stability {row.stability:.2f}"
        )
        label += "" if np.isnan(row.t) else f", t = {row.t:.1f}, p_fwe = {row.p_fwe:.2g}"
        values = volumes[..., row.component - 1]
        colours = scale(HEAT, row.peak_r / 2, row.peak_r)
        maps.append(Map(label, values * (values > row.peak_r / 2), affine, "Correlation (r)", colours))
    here = (
        f"{(table['stability'] >= 0.8).sum()} of {count(len(table), 'component')} have a "
        "stability of 0.8 or more."
    )
    if table["p_fwe"].count():
        here += f" {(table['p_fwe'] <= ALPHA).sum()} have p_fwe {PASSES}."
    order = "with the least p" if table["p"].count() else "that come first"
    return Block(
        title,
        [map_grid(maps)],
        f"The {len(maps)} components {order}, above half their peak correlation. {VIEWS_IN_WORDS}"
        + (f" The effect is {result.sidecar()['Units']}." if table["p"].count() else ""),
        here,
        "Stable components with a few compact foci in cortex, often in both hemispheres.",
        "Low stability, or a map on the rim of the brain or behind the eyes.",
        [Table.of("All components", table, folded=True)],
    )


def _glm(title: str, scores: list[Result], results: list[Result]) -> Block:
    maps, counts = [], []
    for result in by_frequency(scores):
        (z, affine), p = volume_of(result), sibling(results, result, stat="pfdr")
        passed = volume_of(p)[0] <= _ALPHA_AS_STORED if p else np.zeros(z.shape, bool)
        colours = scale_for(z, signed=True)
        maps.append(Map(f"{band_of(result)}, unthresholded", z, affine, "z", colours))
        maps.append(Map(f"{count(int(passed.sum()), 'voxel')} at 5% FDR", z * passed, affine, "z", colours))
        counts.append(f"{result.name.entities['band']} {passed.sum()}")
    return Block(
        title,
        [map_grid(maps)],
        f"The change of amplitude at each voxel. {VIEWS_IN_WORDS}",
        f"Significant voxels: {', '.join(counts)}.",
        "Foci that match the significant components.",
        "The whole brain changes one way, or the foci lie behind the eyes.",
    )


def _modulation(title: str, result: Result, images: list[Result]) -> Block:
    table, about = result.table(), result.sidecar()
    found = {image.name.entities["stat"]: image for image in images}
    is_group = "t" in found
    values, affine = volume_of(found["t" if is_group else "effect"])
    passed, seed = volume_of(found["pfwe"])[0] <= _ALPHA_AS_STORED, about["SeedPosition"]
    units = "t" if is_group else "Change (unsigned)"
    floor = 0 if is_group else np.nanmedian(values[values != 0])
    colours = scale_for(values, signed=True) if is_group else scale(HEAT, floor, np.nanmax(values))
    maps = [
        Map(
            "Unthresholded" if is_group else "Above the median",
            values * (np.abs(values) > floor),
            affine,
            units,
            colours,
            seed,
        ),
        Map(
            f"{count(int(passed.sum()), 'voxel')} with p_fwe {PASSES}",
            values * passed,
            affine,
            units,
            colours,
            seed,
        ),
    ]
    if "count" in found:
        maps.append(
            Map(
                "Participants with a significant change",
                *volume_of(found["count"]),
                "Participants",
                None,
                seed,
            )
        )
    here = "There is no test, for want of participants or trials."
    if np.nan_to_num(values).any():
        peak = peak_mm(values, affine)
        here = f"{count(int(passed.sum()), 'significant voxel')}; the peak is at MNI {peak} mm."
    bands = list(dict.fromkeys(table["seed_band"]))
    effect, p = (
        table.pivot(index="seed_band", columns="voxel_band", values=column).loc[bands, bands]
        for column in ("effect", "p_fwe")
    )
    return Block(
        title,
        [
            map_grid(maps),
            heat_map(
                effect,
                ("Band at the voxel", "Band at the seed", " minus ".join(about["Settings"]["conditions"])),
                p <= ALPHA,
            ),
        ],
        "Where coupling with the seed (green cross) changes between the conditions, "
        "and each pair of bands at its "
        f"strongest voxel. Such peaks are large by chance too: trust only a star, which has p_fwe {PASSES}. "
        f"{about['Contrast'] if about.get('Formula') or about.get('Paired') else ''}",
        here,
        "Compact foci away from the seed, carried by a few pairs of bands.",
        "Significant voxels only around the seed, which is leakage, or where power changes too.",
        [Table.of("All pairs of bands", table, folded=True)],
    )

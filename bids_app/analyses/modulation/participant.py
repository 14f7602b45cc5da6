"""One recording's DCC and SP-CCA maps from one seed."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bids_app.analyses.modulation import names
from bids_app.analyses.modulation.names import POWER_RULE
from bids_app.analyses.modulation.options import ModulationSettings
from bids_app.analyses.modulation.pairs import (
    ABOUT_PAIRS,
    ALPHA,
    BANDS,
    as_pairs,
    explained_by_power,
    pair_table,
    withheld,
)
from bids_app.analyses.modulation.seeds import seed_map
from bids_app.analyses.modulation.trials import CutTrials, Powers, cut_trials, trial_powers
from bids_app.anatomy.grid import p_image
from bids_app.dataset.spans import condition_spans
from bids_app.derivatives.names import contrast_label
from bids_app.derivatives.read import Result
from bids_app.figures.wording import grouped, select, series
from bids_app.maths.spill import map_rows
from bids_app.maths.stats.block_permutation import Trials
from bids_app.maths.stats.inference import holm, max_statistic_p
from bids_app.maths.task.modulation import Modulation, correlations, dcc, spcca
from bids_app.notices import warn
from bids_app.settings.source import SHORTEST_TRIAL_S, of_voxels
from bids_app.step import Context, Sentence, Step

_FEWEST_TRIALS, _FEW_TRIALS = 5, 30
_CROWDED = 0.25
_STATISTICS = {"dcc": "difference of correlation coefficients", "spcca": "semipartial correlation"}


def run(step: Step, context: Context[ModulationSettings]) -> None:
    model, settings, seed = context.model, context.settings, step.arguments["seed"]
    assert settings.conditions
    spans = condition_spans(context.events, settings.conditions, model.duration, settings.trial_length)
    cut = cut_trials(spans, model.good, model.sfreq, settings.trial_length, bool(model.epoch_length))
    if not _has_enough(cut, settings.conditions, settings.trial_length):
        return
    weights, bands = seed_map(seed, settings, model.grid, model.covered), list(filter(model.supports, BANDS))
    if not weights.any() or not bands:
        cause = "the recording holds none of its bands" if weights.any() else "it lies outside this head"
        warn("modulation-skipped", f"Modulation is skipped for seed {seed[0]}: {cause}.")
        return
    powers, trials = trial_powers(model, bands, cut, weights, of_voxels(settings.parcel_method)), cut.trials
    about = {
        "Trials": dict(
            zip(settings.conditions, (int(trials.in_a.sum()), int((~trials.in_a).sum())), strict=True)
        ),
        "Blocks": dict(zip(settings.conditions, trials.block_counts, strict=True)),
        "SeedPosition": np.average(model.grid.mni_mm, axis=0, weights=weights).round(1).tolist(),
        "GridSpacing": model.grid.spacing_mm,
        "AllowsForPower": not settings.no_leakage_guard,
    }
    out = _SeedOutputs(context, seed[0], powers, _power_ratios(powers, trials), about)
    context.qc["Modulation"] = {out.contrast: {key: about[key] for key in ("Trials", "Blocks")}}
    power, rival = (powers.voxels, None) if settings.no_leakage_guard else (powers.guarded, powers.rival)
    found = dcc(power, powers.seed, trials, settings.permutations, context.rng("dcc"), rival)
    explanations = _explanations(powers, trials, *correlations(power, powers.seed, trials, rival))
    out.write("dcc", found, explanations | out.ratios)
    # The intercept, the condition, and each band of seed, voxel and interaction cost a degree of freedom.
    if len(cut.starts) <= 2 + 3 * len(bands) or min(about["Trials"].values()) <= len(bands):
        warn(
            "spcca-skipped",
            f"SP-CCA is skipped: {len(cut.starts)} trials are too few for {len(bands)} bands.",
        )
        return
    out.write(
        "spcca", spcca(powers.voxels, powers.seed, trials, settings.permutations, context.rng("spcca")), {}
    )


def _has_enough(cut: CutTrials, conditions: tuple[str, str], seconds: float) -> bool:
    trials, (a, b) = cut.trials, conditions
    counts = int(trials.in_a.sum()), int((~trials.in_a).sum())
    found = f"{counts[0]} clean trials of {a} and {counts[1]} of {b}"
    if cut.crowded > _CROWDED:
        warn(
            "modulation-crowded-trials",
            f"Modulation loses {cut.crowded:.0%} of the stretches of {a} and {b}, which are shorter than a "
            f"trial of {seconds:g} s.{' Lower --trial-length.' if seconds > SHORTEST_TRIAL_S else ''}",
        )
    if min(counts) < _FEWEST_TRIALS:
        warn(
            "modulation-skipped",
            f"Modulation is skipped: there are {found}, and it takes {_FEWEST_TRIALS} of each. "
            f"A trial is {seconds:g} s (--trial-length) without bad time or a join of epochs.",
        )
        return False
    if min(counts) < _FEW_TRIALS:
        warn("modulation-few-trials", f"Modulation rests on only {found}, so its correlations are noisy.")
    if trials.least_p > ALPHA:
        blocks = trials.block_counts
        warn(
            "modulation-few-blocks",
            f"Modulation has too few blocks to permute ({blocks[0]} of {a} and {blocks[1]} of {b}), so no "
            f"p-value of this recording can be below {trials.least_p:.2g}. Its effect maps still "
            "serve the group's random-effects test.",
        )
    return True


def _power_ratios(powers: Powers, trials: Trials) -> dict[str, np.ndarray]:
    """Mean power in A over that in B, as (V, 36)."""
    with np.errstate(invalid="ignore"):
        voxel, seed = (
            map_rows(lambda p: p[..., trials.in_a].mean(-1) / p[..., ~trials.in_a].mean(-1), power)
            for power in (powers.voxels, powers.seed)
        )
    seed, voxel = np.broadcast_arrays(seed, voxel[:, :, None])
    return {
        "seed_power_ratio": as_pairs(seed, powers.bands),
        "voxel_power_ratio": as_pairs(voxel, powers.bands),
    }


def _explanations(powers: Powers, trials: Trials, r_a: np.ndarray, r_b: np.ndarray) -> dict[str, np.ndarray]:
    """What lies behind each difference, as (V, 36)."""
    columns = {
        "r_a": r_a,
        "r_b": r_b,
        "effect_unguarded": np.subtract(*correlations(powers.voxels, powers.seed, trials)),
    }
    return {name: as_pairs(values, powers.bands) for name, values in columns.items()}


@dataclass(frozen=True)
class _SeedOutputs:
    context: Context[ModulationSettings]
    seed: str
    powers: Powers
    ratios: dict[str, np.ndarray]
    about: dict[str, Any]

    @property
    def contrast(self) -> str:
        return contrast_label(self.context.settings.conditions, self.context.settings.within)

    def write(self, method: str, found: Modulation, explanations: dict[str, np.ndarray]) -> None:
        out, grid, units = self.context.out, self.context.model.grid, _STATISTICS[method]
        pairs = as_pairs(found.pairs, self.powers.bands)
        p_fwe, pair_p = self._p_values(method, found, pairs)
        about = {**self.about, **ABOUT_PAIRS, "Permutations": len(found.null_maxima)}
        images = {
            "effect": (
                found.statistic,
                "The change of coupling with the seed, over all band pairs; unsigned.",
            ),
            "pfwe": (p_fwe, "Family-wise p over the voxels and band pairs, from permuting whole blocks."),
            "paireffect": (pairs, "Each band pair's change of coupling, A minus B."),
            "pairpfwe": (pair_p, "Each band pair's family-wise p, by the maximum statistic."),
        }
        for stat, (values, description) in images.items():
            is_p = stat.endswith("pfwe")
            sidecar = {"Description": description, "Units": "p" if is_p else units, **about}
            image = p_image(grid, values) if is_p else grid.to_image(values)
            out.image(names.statmap(self.seed, method, self.contrast, stat), image, sidecar)
        table = pair_table(grid, pairs, pair_p, effect=pairs, **explanations)
        sidecar = {
            "Description": "Each band pair at its strongest voxel, A minus B.",
            "Units": units,
            **about,
        }
        out.table(names.band_pairs(self.seed, method, self.contrast), table, sidecar)
        if explanations:
            self._write_power_ratio(self.ratios["voxel_power_ratio"], about)

    def _p_values(self, method: str, found: Modulation, pairs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Family-wise, for each voxel (V,) and for each of its ``pairs`` (V, 36)."""
        p_fwe, plain = self._corrected(found), max_statistic_p(np.abs(pairs), found.null_maxima)
        if self.context.settings.no_leakage_guard:
            return p_fwe, plain
        explained = explained_by_power(method, pairs, self.ratios)
        pair_p = withheld(plain, explained, f"seed {self.seed} by {names.METHODS[method]}", warn)
        # If power explains a voxel's largest change, the voxel is as significant as its other pairs make it.
        doubted = explained[np.arange(len(pairs)), np.nan_to_num(np.abs(pairs)).argmax(axis=1)]
        return np.where(doubted, np.maximum(p_fwe, np.fmin.reduce(pair_p, axis=1)), p_fwe), pair_p

    def _write_power_ratio(self, by_pair: np.ndarray, about: dict[str, Any]) -> None:
        by_band = np.fmax.reduce(by_pair.reshape(-1, len(BANDS), len(BANDS)), axis=1)
        self.context.out.image(
            names.statmap(self.seed, "dcc", self.contrast, "powerratio"),
            self.context.model.grid.to_image(by_band),
            {"Description": "Each band's mean power in A over that in B.", "Units": "ratio", **about},
        )

    def _corrected(self, found: Modulation) -> np.ndarray:
        if self.context.settings.modulation_correction == "max":
            return max_statistic_p(found.statistic, found.null_maxima)
        needed = round(np.isfinite(found.p).sum() / ALPHA)
        if len(found.null_maxima) < needed:
            warn(
                "few-permutations",
                f"Holm's correction can pass no voxel with {len(found.null_maxima)} permutations: it takes "
                f"{needed}, and blocks that allow as many. Raise --permutations, or leave out "
                "--modulation-correction.",
            )
        return holm(found.p)


def methods(results: Sequence[Result]) -> Iterator[Sentence]:
    words = {
        "dcc": "the difference of correlation coefficients",
        "spcca": "semipartial canonical correlation",
    }
    for (seed, _), tables in grouped(select(results, "bandpairs"), "label", "contrast").items():
        settings, position = tables[0].settings, tables[0].sidecar()["SeedPosition"]
        correction = (
            "the maximum statistic" if settings["modulation_correction"] == "max" else "Holm's method"
        )
        yield (
            f"Changes of power coupling with the seed {seed} (MNI "
            f"{', '.join(f'{mm:z.0f}' for mm in position)}) "
            f"between {series(settings['conditions'])} were mapped in "
            f"{settings['trial_length']:g} s trials by "
            f"{series(words[one.name.entities['meas']] for one in tables)} (Soto and Jerbi), and tested by "
            f"permuting blocks of trials, with correction by {correction}."
        )
        if not settings["no_leakage_guard"] and select(tables, "bandpairs", meas="dcc"):
            yield "For the difference of correlations, the seed's signal was regressed out in each condition."
        if tables[0].sidecar().get("AllowsForPower"):
            yield POWER_RULE

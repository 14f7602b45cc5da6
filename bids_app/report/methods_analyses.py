"""The methods text's sentences on each analysis and on the group statistics."""

from collections.abc import Iterator, Sequence

from bids_app.derivatives.results import Result
from bids_app.report.page import count, series
from bids_app.report.wording import MEASURES, band_of, by_frequency, grouped, select

_ATLASES = {
    "Glasser52": " (Kohl et al.)",
    "Giles38": " (Colclough et al., 2015)",
    "Schaefer100": " (Schaefer et al., 2018)",
    "DK68": " (Desikan et al., 2006)",
}
_PARCEL_METHODS = {"pca": "the first principal component", "mean": "the mean", "peak": "the strongest"}
_CORRECTIONS = {
    "symmetric": "After symmetric orthogonalisation against leakage (Colclough et al., 2015)",
    "pairwise": "After pairwise orthogonalisation against leakage (Hipp et al., 2012)",
    "innovations": "After innovations orthogonalisation against leakage (Pascual-Marqui et al., 2017)",
    "none": "Without leakage correction",
}
_CITED = {
    "glasso": " (graphical lasso with a cross-validated penalty; Friedman et al., 2008)",
    "imcoh": " (Nolte et al., 2004)",
    "plv": " (Lachaux et al., 1999)",
    "wpli": " (Vinck et al., 2011)",
    "isocoh": " (Pascual-Marqui et al., 2014)",
}
_NULLS = {"shift": "over circular shifts of the envelopes", "ar1": "in first-order autoregressive noise"}
_FDR = "the false discovery rate (Benjamini and Hochberg, 1995)"


def analysis_sentences(results: Sequence[Result]) -> Iterator[str]:
    yield from _connectomes(results)
    for result in select(results, "timefreq"):
        yield from _cca(result)
    for result in select(results, "eventfreq"):
        window = result.settings["cca_task_window"]
        yield (
            "Canonical correlation was also computed around events, "
            f"in {window:g} s windows pooled over trials, after the mean over trials was subtracted."
        )
    if len(select(results, "eventspectrum")) > 1:
        yield "The spectra of the two conditions pooled about equal numbers of trials."
    if envelopes := [
        one for one in select(results, "timeseries", meas="envelope") if "space" in one.name.entities
    ]:
        window = series(f"{one.settings['envelope_window']:g}" for one in envelopes)
        yield f"Voxel-wise amplitude envelopes in {_bands(envelopes)} were averaged in {window} s windows."
    if select(results, "timescale"):
        yield (
            "Envelope correlations between known network nodes were compared with those of "
            "noise passed through "
            "the same spatial filters, over bands and window lengths (Luckhoo et al., 2012)."
        )
    yield from _modulation(select(results, "bandpairs"))
    for within in dict.fromkeys(one.settings.get("within") for one in select(results, "statmap")):
        if within:
            yield f"Results for {within} blocks used only the time inside them, as did their spatial filters."


def _bands(results: Sequence[Result]) -> str:
    return series(band_of(result) for result in by_frequency(results))


def _connectomes(results: Sequence[Result]) -> Iterator[str]:
    for (atlas,), matrices in grouped(select(results, "relmat", stat="value"), "atlas").items():
        signal = series(_PARCEL_METHODS[one.settings["parcel_method"]] for one in matrices)
        gain = " scaled to array gain," if matrices[0].settings.get("inverse") == "lcmv" else ""
        yield (
            f"Each parcel of the {atlas} atlas{_ATLASES.get(atlas, '')} was represented by {signal} of its "
            f"voxels' signals,{gain} in {_bands(matrices)}."
        )
        for leakage, opening in _CORRECTIONS.items():
            own = {
                one.name.entities["meas"]
                for one in matrices
                if one.name.entities["desc"].split("+")[0] == leakage
            }
            if measures := [
                words + _CITED.get(measure, "") for measure, words in MEASURES.items() if measure in own
            ]:
                yield f"{opening}, connectivity was measured by {series(measures)}."
    sidecars = [one.sidecar() for one in select(results, "relmat")]
    if windows := [f"{about['EnvelopeWindow']:g}" for about in sidecars if "EnvelopeWindow" in about]:
        yield f"Amplitude envelopes were averaged in {series(windows)} s windows."
    if nulls := [_NULLS[about["Null"]] for about in sidecars if about.get("Null")]:
        yield f"Fisher-transformed correlations were scaled to z by their standard deviation {series(nulls)}."
    if conditions := [about["Condition"] for about in sidecars if about.get("Condition")]:
        yield f"Connectomes were also computed separately for {series(conditions)}."


def _cca(result: Result) -> Iterator[str]:
    settings, table = result.settings, result.table()
    seed, target = (side.rpartition("/")[2].replace(",", " and ") for side in settings["cca_pair"][1:])
    modes = settings["cca_modes"]
    kept = count(int(modes), "mode") if modes >= 1 else f"the modes that held {modes:.0%} of the variance"
    yield (
        f"Time-resolved coupling between a seed ({seed}) and a target ({target}) was measured by canonical "
        "correlation of their voxels' envelopes (Brookes et al., 2014), "
        f"in {settings['cca_window']:g} s windows "
        f"every {settings['cca_step']:g} s and {count(table['band'].nunique(), 'band')} from "
        f"{table['fmin'].min():g} to {table['fmax'].max():g} Hz, keeping {kept} on each side."
    )
    rescaled = settings["inverse"] == "lcmv" and settings["cca_scaling"] == "array-gain"
    yield (
        f"Those envelopes were {'scaled to array gain and ' if rescaled else ''}averaged to "
        f"{result.sidecar()['EnvelopeRate']:.3g} samples a second."
    )
    if result.name.entities["desc"].startswith("regression"):
        share = settings["cca_leakage_variance"]
        yield (
            f"Against leakage, the seed's components that held {100 * share:g}% of its variance were "
            "regressed out of the target."
        )
    else:
        yield "Canonical correlation was computed without leakage reduction where so labelled."
    corrected = (
        ", and the family-wise error was controlled by shifting the target's windows against the seed's"
    )
    yield (
        f"Each window was compared with {settings['surrogates']:,} phase-randomised surrogates"
        f"{corrected if table['p_fwe'].count() else ''}."
    )


def _modulation(tables: Sequence[Result]) -> Iterator[str]:
    names = {
        "dcc": "the difference of correlation coefficients",
        "spcca": "semipartial canonical correlation",
    }
    for (seed, _), results in grouped(tables, "label", "contrast").items():
        settings, position = results[0].settings, results[0].sidecar()["SeedPosition"]
        correction = (
            "the maximum statistic" if settings["modulation_correction"] == "max" else "Holm's method"
        )
        yield (
            f"Changes of power coupling with the seed {seed} (MNI "
            f"{', '.join(f'{mm:z.0f}' for mm in position)}) "
            f"between {series(settings['conditions'])} were mapped in "
            f"{settings['trial_length']:g} s trials by "
            f"{series(names[one.name.entities['meas']] for one in results)} (Soto and Jerbi), and tested by "
            f"permuting blocks of trials, with correction by {correction}."
        )
        if not settings["no_leakage_guard"] and select(results, "bandpairs", meas="dcc"):
            yield "For the difference of correlations, the seed's signal was regressed out in each condition."


def group_sentences(results: Sequence[Result]) -> Iterator[str]:
    yield "Runs were combined within each participant, and sessions and tasks were kept apart."
    means = [one.sidecar() for one in select(results, "relmat", stat="z")]
    if any(about["Description"].startswith("Fixed") for about in means):
        yield (
            f"Edges' z-scores were pooled by fixed effects (Colclough et al., 2015), with control of {_FDR}."
        )
    corrected = (one.sidecar() for one in select(results, "relmat", stat="pfwe"))
    if tests := [about for about in corrected if len(about["Participants"]) > 1]:
        yield (
            "Edges were tested across participants by two-sided t-tests, "
            "after Fisher's transform of correlations. "
            "The family-wise error over each matrix was controlled by the maximum statistic of up to "
            f"{min(about['Permutations'] for about in tests):,} permutations or sign flips "
            "(Winkler et al., 2014)."
        )
    if any("label" in one.name.entities for one in select(results, "spectrum")):
        yield (
            "Canonical correlations were averaged over time, less their surrogates' mean, "
            "and then over participants."
        )
    for result in select(results, "components"):
        about, table = result.sidecar(), result.table()
        yield (
            "Envelopes were normalised, concatenated and weighted by each voxel's variance above the noise, "
            f"and decomposed into {len(table)} networks by temporal ICA (Luckhoo et al., 2012), "
            f"clustered over {about['IcaRuns']} runs (Himberg et al., 2004)."
        )
        if table["p"].count() and (conditions := about["Settings"].get("conditions")):
            yield (
                "A two-level GLM with the eyes' envelope as a nuisance regressor tested {} minus {}, ".format(
                    *conditions
                )
                + f"with Hochberg's step-up correction over components, and control of {_FDR} over voxels."
            )
    if any(one.table()["t"].count() for one in select(results, "bandpairs")):
        yield "Each band pair's change of coupling was tested across participants by permuting the maximum t."
    for about in (one.sidecar() for one in results if one.name.entities.get("stat") in (None, "t")):
        if about.get("Formula") or about.get("Paired"):
            model = (
                f', in the linear model "{about["Formula"]}" with Freedman-Lane permutation'
                if about["Formula"]
                else ""
            )
            words = about["Contrast"][0].lower() + about["Contrast"][1:-1]
            yield f"The contrast was {words} (n = {len(about['Participants'])}){model}."

"""Each analysis's section and methods text, in the order of the registry."""

from collections.abc import Iterator, Sequence
from types import ModuleType

from bids_app.derivatives.read import Result
from bids_app.figures.blocks import Section, Subject
from bids_app.figures.wording import select
from bids_app.registry import EVERY_ANALYSIS, analysis_part


def analysis_sections(subject: Subject) -> list[Section]:
    sections = [Section.of(report.TITLE, report.add_figures, subject) for report in _reports()]
    return [section for section in sections if section.blocks]


def analysis_sentences(results: Sequence[Result]) -> Iterator[str]:
    for report in _reports():
        yield from report.methods(results)
    for within in dict.fromkeys(one.settings.get("within") for one in select(results, "statmap")):
        if within:
            yield f"Results for {within} blocks used only the time inside them, as did their spatial filters."


def group_sentences(results: Sequence[Result]) -> Iterator[str]:
    if any(one.settings.get("pool_sessions") for one in results):
        yield "Runs and sessions were combined within each participant, and tasks were kept apart."
    else:
        yield "Runs were combined within each participant, and sessions and tasks were kept apart."
    if select(results, "confounds"):
        yield "Each contrast was also applied to the QC figures, to look for confounds."
    for report in _reports():
        if hasattr(report, "group_methods"):
            yield from report.group_methods(results)
    if any(one.sidecar().get("Formula") for one in select(results, "confounds")):
        yield (
            "Contrasts between participants allowed for unequal variance, by a "
            "heteroscedasticity-consistent t (MacKinnon and White, 1985), which for two groups is Welch's. "
            "Their family-wise p came from permuting the null model's residuals after scaling to one "
            "variance. With up to 200 degrees of freedom, the residuals' signs were also flipped, groups "
            "beside a covariate were also permuted without refitting it, and the greatest p was kept."
        )
    for about in (one.sidecar() for one in results if one.name.entities.get("stat") in (None, "t")):
        if about.get("Formula") or about.get("Paired"):
            model = f', in the linear model "{about["Formula"]}"' if about["Formula"] else ""
            words = about["Contrast"][0].lower() + about["Contrast"][1:-1]
            yield f"The contrast was {words} (n = {len(about['Participants'])}){model}."


def _reports() -> list[ModuleType]:
    return [analysis_part(name, "report") for name in EVERY_ANALYSIS]

"""group.html, from the derivatives alone."""

import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from bids_app.derivatives import group as names
from bids_app.derivatives.description import read_run_description
from bids_app.derivatives.ledger import ROSTER, Ledger, Record
from bids_app.derivatives.names import owner_of
from bids_app.derivatives.qc import notices_of
from bids_app.derivatives.read import (
    RecordingOutputs,
    Result,
    default_datatype,
    find_outputs,
    group_results,
)
from bids_app.derivatives.stale import ParticipantResults
from bids_app.errors import InputError
from bids_app.figures.blocks import Section, Subject, Table
from bids_app.figures.contrasts import Contrast, group_in_words
from bids_app.figures.gallery import Gallery
from bids_app.figures.sheet import report_style
from bids_app.figures.wording import capital, count, select
from bids_app.notices import Notice, by_kind
from bids_app.report import findings
from bids_app.report.analyses import analysis_sections
from bids_app.report.cohort_plots import qc_plots
from bids_app.report.cohort_table import qc_table
from bids_app.report.confounds import add_confounds
from bids_app.report.methods import write_methods
from bids_app.report.page import write_page

logger = logging.getLogger(__name__)


def write_group_report(output_dir: Path) -> Path:
    ledger, everything = Ledger.of_group(output_dir), find_outputs(output_dir)
    last_run = _last_run(ledger)
    datatype = last_run.selection.get("datatype") or default_datatype(output_dir)
    recordings = [outputs for outputs in everything if outputs.datatype == datatype]
    results = group_results(output_dir, datatype)
    table = _recordings_table(output_dir, recordings)
    included = table[table["status"] == "included"]
    warnings = []  # about this page
    if superseded := _drop_superseded(results, set(included["recording"])):
        warnings.append(
            f"{superseded} files in group/ come from an earlier run, with recordings that the last one "
            "did not take. They are not shown."
        )
    for other in {outputs.datatype for outputs in everything} - {datatype}:
        warnings.append(
            f"This page is about the {datatype.upper()} recordings. For the {other.upper()} ones, "
            f"run the group level with --datatype {other}."
        )
    gallery = Gallery(output_dir, datatype, results)
    entries, problems = findings.gather(output_dir, results)
    _bring_up_to_date(gallery, entries)  # first, since drawing may be interrupted
    with report_style():
        findings.draw(entries, gallery)
        groups = [part for name, own in results.items() for part in _parts(gallery, name, own)]
    gallery.remove_others()
    _write_findings(gallery, entries)
    if last_run.selection.get("state") != ParticipantResults(everything).state:
        warnings.insert(0, "The group level has not been run since the participants' results last changed.")
    noted = table[table["reason"].notna()].sort_values(
        "status", key=lambda s: s == "unselected", kind="stable"
    )
    rows = zip(
        noted["recording"].fillna(noted["participant_id"]), noted["status"], noted["reason"], strict=True
    )
    pooled = set(included["recording"])
    return write_page(
        output_dir / "group.html",
        "group.html",
        title="Group",
        error=ledger.error,
        warnings=warnings,
        summaries=findings.summaries(entries),
        problems=problems,
        facts=_facts(table, included),
        qc=qc_table(output_dir, table, datatype),
        plots=qc_plots(table),
        left_out=Table("", ("Recording or participant", "Status", "Why"), list(rows)),
        groups=[(name, sections) for name, sections in groups if sections],
        methods=write_methods(
            _as_pooled([outputs for outputs in recordings if outputs.name in pooled], results),
            [result for own in results.values() for result in own if result.name != names.recordings()],
        ),
        kinds=by_kind([*last_run.warnings, *_warnings_of([one for one in recordings if one.name in pooled])]),
        run=read_run_description(output_dir, None, "group"),
    )


def write_findings_alone(output_dir: Path) -> None:
    """For a run without a report. Earlier figures stay while their numbers do."""
    last_run = _last_run(Ledger.of_group(output_dir))
    datatype = last_run.selection.get("datatype") or default_datatype(output_dir)
    results, table = group_results(output_dir, datatype), _recordings_table(output_dir, [])
    _drop_superseded(results, set(table["recording"][table["status"] == "included"]))
    entries = findings.gather(output_dir, results)[0]
    if removed := _bring_up_to_date(Gallery(output_dir, datatype, results), entries):
        logger.info(
            f"Removed, as their results have changed: group.html and {count(removed, 'figure')} in "
            "group/figures. To renew them, give --reports-only in place of --no-report."
        )


def _bring_up_to_date(gallery: Gallery, entries: list[findings.Entry]) -> int:
    """Write the findings. Remove and count the outdated figures; the page that shows them goes too."""
    if removed := gallery.remove_others(keep_true=True):
        (gallery.output_dir / "group.html").unlink(missing_ok=True)
    _write_findings(gallery, entries)
    return removed


def _last_run(ledger: Ledger) -> Record:
    return next((one for one in ledger.records[::-1] if one.step == ROSTER), Record(ROSTER))


def _write_findings(gallery: Gallery, entries: list[findings.Entry]) -> None:
    if gallery.results or (gallery.output_dir / names.FOLDER / gallery.datatype).exists():
        findings.write_findings(gallery.output_dir, gallery.datatype, entries)


def _recordings_table(output_dir: Path, recordings: list[RecordingOutputs]) -> pd.DataFrame:
    """Before the group level has run, the table has the QC measures and no standing."""
    path = output_dir / names.FOLDER / str(names.recordings())
    if path.exists():
        return Result.at(path).table(text=["recording", "task", "reason", "System"])
    rows = [names.recording_row(outputs) | {"reason": outputs.error} for outputs in recordings]
    return pd.DataFrame(rows, columns=list(names.RECORDING_COLUMNS))


def _warnings_of(recordings: list[RecordingOutputs]) -> list[Notice]:
    return [Notice(code, f"{one.name}: {text}") for one in recordings for code, text in notices_of(one.qc)]


def _drop_superseded(results: dict[str, list[Result]], included: set[str]) -> int:
    """Remove the results that hold a recording that is not included, and count them."""
    before = sum(map(len, results.values()))
    for own in results.values():
        own[:] = [result for result in own if set(map(owner_of, _sources(result))) <= included]
    return before - sum(map(len, results.values()))


def _as_pooled(
    recordings: list[RecordingOutputs], results: dict[str, list[Result]]
) -> list[RecordingOutputs]:
    """With only the steps that went into the group's results, so that the methods tell of no other."""
    sources = {name for own in results.values() for one in own for name in _sources(one)}
    if not sources:
        return recordings
    return [
        one.only([step for step in one.records if sources.intersection(step.files)]) for one in recordings
    ]


def _sources(result: Result) -> list[str]:
    return result.sources if _about(result) else []


def _about(result: Result) -> dict[str, Any]:
    try:
        return result.sidecar()
    except InputError:
        return {}  # its figure will say what is wrong


def _facts(table: pd.DataFrame, included: pd.DataFrame) -> list[tuple[str, object]]:
    verdicts, people = table["verdict"].value_counts(), "participant_id"
    return [
        ("participants included", f"{included[people].nunique()} of {table[people].nunique()}"),
        ("recordings included", f"{len(included)} of {table['recording'].count()}"),
        *((f"with the verdict {word}", verdicts.get(word, 0)) for word in ("good", "check", "failed")),
    ]


def _parts(gallery: Gallery, group: str, results: list[Result]) -> Iterator[tuple[str, list[Section]]]:
    """A group's means, then each contrast under its table of confounds."""
    tables = {one.name.entities["contrast"]: one for one in select(results, "confounds")}
    under: dict[str | None, list[Result]] = {contrast: [] for contrast in (None, *tables)}
    for result in results:
        under[_contrast_of(result, tables)].append(result)
    means = Subject(gallery.output_dir, under[None], gallery=gallery)
    yield capital(group_in_words(group)) or "Across tasks", analysis_sections(means)
    for contrast, table in tables.items():
        sections = analysis_sections(Subject(gallery.output_dir, under[contrast], gallery=gallery))
        heading = Contrast.of(table).heading if _about(table) else contrast
        yield heading, [Section.of("Confounds", add_confounds, table), *sections]


def _contrast_of(result: Result, tables: dict[str, Result]) -> str | None:
    """Whose confounds head a result. A condition lengthens the label, as in group+work or groupForwork."""
    label = result.name.entities.get("contrast", "")
    if label in tables:
        return label
    alike = [
        contrast
        for contrast, table in tables.items()
        if label.startswith(contrast) and _about(table).get("Contrast") == _about(result).get("Contrast")
    ]
    return max(alike, key=len, default=None)

"""The rows of a design as they are written, under whichever headings."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from ionsearch.core.errors import InputError
from ionsearch.core.journal import Journal
from ionsearch.formats.spreadsheet import read_rows
from ionsearch.formats.text import encoding_doubt, excerpt

LEFT_OUT = ("empty", "not available", "not applicable", "n/a", "#n/a")
MISSING = "NA"  # as R and FragPipe write it; only in capitals, for Na is sodium

# Headings without case, spaces, digits or punctuation; the first that a table has is used.
_HEADINGS = {
    "run": "run commentdatafile runname rawfile file filename spectrafilepath",
    "channel": "channel commentlabel label",
    "condition": "condition group msstatscondition",
    "replicate": "replicate bioreplicate biologicalreplicate biorep rep "
    "characteristicsbiologicalreplicate commentbiologicalreplicate msstatsbioreplicate",
    "fraction": "fraction frac commentfractionidentifier",
    "technical_replicate": "technicalreplicate techreplicate techrep techrepmixture "
    "commenttechnicalreplicate characteristicstechnicalreplicate",
    "subject": "subject subjectid patient patientid donor donorid individual pair characteristicsindividual",
    "batch": "batch batchid block commentbatch characteristicsbatch "
    "commentsamplepreparationbatch characteristicssamplepreparationbatch",
    "source": "sourcename",
}
_NUMBERED = ("replicate", "fraction", "technical_replicate", "subject", "batch")  # pandas writes 1 as 1.0
_USUAL_FACTORS = (
    "genotype",
    "strain",
    "cellline",
    "tissue",
    "disease",
    "treatment",
    "dose",
    "time",
    "timepoint",
)


class Row(NamedTuple):
    """None where the table has no such column."""

    line: int
    run: str | None
    channel: str | None
    condition: str
    replicate: str | None
    fraction: str | None
    technical_replicate: str | None
    subject: str | None
    batch: str | None
    source: str | None  # SDRF's name for the sample


def design_rows(path: Path, journal: Journal) -> list[Row]:
    names, records = read_rows(path)
    headings = [re.sub(r"[^a-z]", "", name.lower()) for name in names]
    places = {
        column: next((headings.index(name) for name in wanted.split() if name in headings), None)
        for column, wanted in _HEADINGS.items()
    }
    replicates = "" if places["replicate"] is None else headings[places["replicate"]]
    if replicates and not replicates.startswith(("characteristics", "comment")):
        places["source"] = None  # this is no SDRF, and its own column decides
    factors = _factors(headings, places["condition"])
    if not factors or (places["run"] is None and places["channel"] is None):
        wanted = "run, condition and replicate, or SDRF's comment[data file] and factor value[...]"
        raise InputError(f"needs the columns {wanted}, but starts {excerpt(', '.join(names))}", path)
    if len(factors) > 1 or headings[factors[0]] in _USUAL_FACTORS:
        journal.notice(f"{path.name}: the condition is made of {' and '.join(names[at] for at in factors)}.")
    if unused := [
        name or "(no heading)" for at, name in enumerate(names) if at not in (*places.values(), *factors)
    ]:
        journal.notice(f"{path.name}: these columns are not used: {', '.join(dict.fromkeys(unused))}.")
    if doubt := encoding_doubt(path):
        journal.notice(doubt)
    rows, partial = [], []
    for line, cells in records:
        levels = [_term(cells[at]) for at in factors]
        stated = [level for level in levels if is_stated(level)]
        if 0 < len(stated) < len(levels):
            partial.append(line)
        row = {column: None if at is None else _term(cells[at]) for column, at in places.items()}
        for column in _NUMBERED:
            row[column] = (cell := row[column]) and re.sub(r"^(\d+)\.0$", r"\1", cell)
        row["run"] = (
            None if places["run"] is None else cells[places["run"]]
        )  # a file's name may hold anything
        rows.append(Row(line, **row | {"condition": ", ".join(stated) or max(levels)}))  # type: ignore[arg-type]
    notice_rows(journal, path, partial, "a factor is not stated, so the others make the condition")
    if places["subject"] is None and places["source"] is None:
        _doubt_pairs(rows, replicates, path, journal)
    return rows


def notice_rows(journal: Journal, path: Path, lines: Sequence[int], what: str) -> None:
    if lines:
        more = f" and {len(lines) - 1:,} more" * (len(lines) > 1)
        journal.notice(f"{path.name}, line {min(lines)}{more}: {what}.")


def is_stated(cell: str | None) -> bool:
    return bool(cell) and cell != MISSING and str(cell).lower() not in LEFT_OUT


def plain_name(name: str) -> str:
    """Without what cannot be seen: kinds of space, outer blanks, and how accents are coded."""
    return " ".join(re.sub("[\u200b\u2060\ufeff]", "", unicodedata.normalize("NFC", name)).split())


def _doubt_pairs(rows: Sequence[Row], heading: str, path: Path, journal: Journal) -> None:
    """Numbers restart in each condition. A name suggests a pair, as does MSstats' BioReplicate."""
    samples = {(row.replicate, row.condition.casefold()) for row in rows if is_stated(row.condition)}
    conditions = Counter(name for name, _ in samples)
    lines = [
        row.line
        for row in rows
        if row.replicate
        and conditions[row.replicate] > 1
        and (heading.endswith("bioreplicate") or not row.replicate.isdecimal())
    ]
    what = "the replicate is in several conditions, which pairs nothing; for pairs, add the column subject"
    notice_rows(journal, path, lines, what)


def _factors(headings: Sequence[str], condition: int | None) -> list[int]:
    named = [at for at, heading in enumerate(headings) if heading.startswith("factor")]
    if condition is not None:  # which overrules SDRF's factors
        return [condition, *(at for at in named if not headings[at].startswith("factorvalue"))]
    return named or [at for at, heading in enumerate(headings) if heading in _USUAL_FACTORS]


def _term(cell: str) -> str:
    """SDRF may write a value as NT=name;AC=accession."""
    named = re.search(r"(?:^|;)\s*NT=([^;]*)", cell)
    return plain_name(named[1] if named else cell)

"""Tables of retention times: a peptide and a time in each row, all on one scale."""

import math
import re
import statistics
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from ionsearch.chemistry.proforma import (
    ModifiedPeptide,
    SpellingError,
    alkylated,
    as_peptidoforms,
    parse_peptide,
    with_labels,
)
from ionsearch.chemistry.unimod import Unimod
from ionsearch.core.errors import InputError
from ionsearch.core.journal import Journal
from ionsearch.formats.spreadsheet import read_rows
from ionsearch.formats.text import excerpt
from ionsearch.predict.retention.training import RetentionTable

# Headings without case, spaces or punctuation; the first that a table has is used.
_MODIFIED = ("peptidoform", "proforma", "modifiedsequence", "modifiedpeptide", "peptidemodseq")
_PLAIN = ("seq", "sequence", "peptide", "peptidesequence")
_TIME = ("irt", "normalizedretentiontime", "indexedretentiontime", "tr", "rt", "retentiontime", "time")


def read_retention(path: Path, unimod: Unimod, journal: Journal) -> RetentionTable:
    """Each peptidoform once, at its median time. Unusable rows are counted in the journal."""
    times: defaultdict[tuple[str, str], list[float]] = defaultdict(list)
    first_line: dict[tuple[str, str], int] = {}
    for line, peptide, modifications, time in _rows(path):
        if math.isfinite(number := _number(time)):
            times[peptide, modifications].append(number)
            first_line.setdefault((peptide, modifications), line)
        else:
            journal.skip(path.name, "rows without a retention time", first=f"line {line}")
    measured = []
    for (peptide, modifications), repeats in times.items():
        try:
            measured.append((_peptidoform(peptide, modifications, unimod), repeats))
        except SpellingError as error:
            journal.skip(
                path.name, f"rows with {error}", len(repeats), f"line {first_line[peptide, modifications]}"
            )
    if not measured:
        raise InputError("has no row with a readable peptide and retention time", path)
    forms = [form for form, _ in measured]
    if _leaves_cysteine_bare(forms):
        journal.notice(f"{path.name} modifies no cysteine, so all are taken to be carbamidomethylated.")
        measured = [(alkylated(form, unimod), repeats) for form, repeats in measured]
    journal.tell(path.name)
    return pooled(measured)


def pooled(measured: Iterable[tuple[ModifiedPeptide, list[float]]]) -> RetentionTable:
    """One row a peptidoform, however it was spelled."""
    rows: dict[object, tuple[ModifiedPeptide, list[float]]] = {}
    for form, times in measured:
        key = form.peptide, *sorted((place, round(change.mass, 2)) for place, change in form.placed())
        rows.setdefault(key, (form, []))[1].extend(times)
    forms = [form for form, _ in rows.values()]
    medians = np.array([statistics.median(times) for _, times in rows.values()])
    return RetentionTable([form.peptide for form in forms], as_peptidoforms(forms), medians)


def _rows(path: Path) -> Iterator[tuple[int, str, str, str]]:
    """The line, the peptide, its list of modifications if there is one, and the time."""
    names, rows = read_rows(path)
    headings = [re.sub(r"\(.*\)|[^a-z]", "", name.lower()) for name in names]
    modified, plain, listed, time = (
        next((headings.index(name) for name in wanted if name in headings), None)
        for wanted in (_MODIFIED, _PLAIN, ("modifications", "mods"), _TIME)
    )
    peptide, listed = (plain, listed) if modified is None else (modified, None)
    if peptide is None or time is None:
        raise InputError(f"needs the columns peptidoform and rt, but starts {excerpt(','.join(names))}", path)
    for line, row in rows:
        yield line, row[peptide], "" if listed is None else row[listed], row[time]


def _number(text: str) -> float:
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return math.nan


def _peptidoform(peptide: str, modifications: str, unimod: Unimod) -> ModifiedPeptide:
    """`modifications` reads 0|Acetyl|6|Oxidation, where -1 is the C-terminus."""
    form = parse_peptide(peptide, unimod)
    if modifications not in ("", "-"):
        if not re.fullmatch(r"(?:(?:-1|\d{1,4})\|[^|]+\|)+", modifications.removesuffix("|") + "|"):
            raise SpellingError("modifications that are not written like 6|Oxidation")
        words = modifications.removesuffix("|").split("|")
        sites = [len(form.peptide) + 1 if word == "-1" else int(word) for word in words[::2]]
        form = with_labels(form, list(zip(sites, words[1::2], strict=True)), unimod)
    if not form.is_placed:
        raise SpellingError("a modification that has no site")
    return form


def _leaves_cysteine_bare(forms: list[ModifiedPeptide]) -> bool:
    """Most programs leave fixed modifications out of their tables."""
    holders = [form for form in forms if "C" in form.peptide]
    return bool(holders) and not any(
        form.peptide[place] == "C" and change.site == place + 1
        for form in holders
        for place, change in form.placed()
    )

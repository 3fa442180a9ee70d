"""The text form of HUPO-PSI's mzSpecLib."""

import re
from pathlib import Path

from ionsearch.core.journal import Journal
from ionsearch.formats.libraries.entries import (
    DECOY,
    ETD,
    MERGED,
    Entries,
    Entry,
    Record,
    charge_in,
    number_in,
    read_records,
)

_START = re.compile(r"<(Spectrum=|Cluster=|AttributeSet )")
_ATTRIBUTE = re.compile(r"(?:\[\d+\])?\w+:\d+\|([^=]+)=(.*)")
_PRECURSOR = (
    "experimental precursor monoisotopic m/z",
    "selected ion m/z",
    "theoretical monoisotopic m/z",
)
_SET_NAME = "library attribute set name"


def looks_like(start: str) -> bool:
    return start.lstrip().startswith("<mzSpecLib")


def read_entries(path: Path, journal: Journal) -> Entries:
    sets: dict[str, dict[str, str]] = {}  # attributes that spectra share, by name
    for record in read_records(path, _START):
        own = _attributes(record)
        if shared := re.match(r"<AttributeSet \w+=(.*)>", record.lines[0]):
            sets.setdefault(shared[1], {}).update(own)
        elif record.lines[0].startswith("<Spectrum="):
            yield _entry(record, sets.get("all", {}) | sets.get(own.get(_SET_NAME, ""), {}) | own)


def _attributes(record: Record) -> dict[str, str]:
    """By the name of each term; of a repeated one, the first."""
    found = filter(None, map(_ATTRIBUTE.match, reversed(record.lines)))
    return {attribute[1].strip().lower(): attribute[2].strip() for attribute in found}


def _entry(record: Record, attributes: dict[str, str]) -> Entry | str:
    if record.lines.count("<Peaks>") > 1:
        return MERGED
    if sum(line.startswith("<Analyte=") for line in record.lines) > 1:
        return "spectra of several peptides"
    if "decoy" in attributes.get("spectrum origin type", ""):
        return DECOY
    if "electron" in attributes.get("dissociation method", ""):
        return ETD

    def first(*names: str) -> str:
        return next(filter(None, map(attributes.get, names)), "")

    peptide = first(
        "proforma peptidoform ion notation", "proforma peptidoform sequence", "stripped peptide sequence"
    )
    charge = charge_in(first("charge state") or peptide.rpartition("/")[2])
    normalised = first("normalized retention time")
    rt = number_in(normalised or first("retention time"))
    run = "" if normalised else first("constituent spectrum file").strip('"')
    return Entry(peptide, charge, number_in(first(*_PRECURSOR)), record.peaks, rt=rt, run=run)

"""NIST's MSP, and SpectraST's sptxt, which is a dialect of it."""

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

_START = re.compile(r"^[ \t\ufeff]*Name ?:", re.I | re.M)
_PEAK_COUNT = re.compile(r"Num ?peaks", re.I)
_NAME = re.compile(r"(\S+?)/(\d+)(?:[_\s].*)?")
_COMMENT_PAIR = re.compile(r'(\w+)=("[^"]*"|\S*)')
# Mods=2(0,A,Acetyl)(4,C,CAM) or Mods=2/0,A,Acetyl/4,C,CAM; a name may hold brackets of its own.
_MODIFICATION = re.compile(r"[(/](-?\d{1,4}),\w,((?:[^()/]|\([^(),]*\))+)")
_SPECTRAST_C_TERM = -2


def looks_like(start: str) -> bool:
    return _START.search(start) is not None


def read_entries(path: Path, journal: Journal) -> Entries:
    return map(_entry, read_records(path, _START))


def _entry(record: Record) -> Entry | str:
    if sum(bool(_PEAK_COUNT.match(line)) for line in record.lines) > 1:
        return MERGED
    fields = {}
    for line in record.lines:
        key, _, value = line.partition(":")
        fields[re.sub(r"[\s_]", "", key).lower()] = value.strip()
    comment = fields.get("comment") or fields.get("comments", "")
    fields = {key.lower(): value.strip('"') for key, value in _COMMENT_PAIR.findall(comment)} | fields
    if not (name := _NAME.fullmatch(fields["name"])):
        return "spectra whose name is not a peptide and a charge"
    if "DECOY" in fields.get("remark", "").upper() or fields.get("spec", "").upper() == "DECOY":
        return DECOY
    if fields.get("fullname", "").endswith("(ETD)"):
        return ETD

    peptide, labels = name[1], []
    if "mods" in fields:
        bare = re.sub(r"\[.*?\]|\(.*?\)|[^A-Z]", "", peptide)
        labels = [
            (len(bare) + 1 if int(place) == _SPECTRAST_C_TERM else int(place) + 1, label)
            for place, label in _MODIFICATION.findall(fields["mods"])
        ]
        if len(labels) != number_in(fields["mods"]):
            return "spectra whose Mods cannot be read"
        if labels:  # the name may repeat some of them
            peptide = bare
    mz = number_in(fields.get("precursormz") or fields.get("parent") or fields.get("mz_exact"))
    rt = number_in(fields.get("irt") or fields.get("retentiontime") or fields.get("rt"))
    return Entry(peptide, charge_in(name[2]), mz, record.peaks, labels, rt)

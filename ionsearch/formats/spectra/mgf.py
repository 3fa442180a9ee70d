"""Mascot generic format."""

import math
import re
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from ionsearch.core.errors import InputError
from ionsearch.core.journal import Journal
from ionsearch.formats.spectra.batching import RawPeaks, Spectrum, scan_in
from ionsearch.formats.spectra.peak_lines import NO_VALUE, joined_peaks, lines_and_peaks, odd_peak
from ionsearch.formats.text import excerpt

_COMMENT_MARKS = "#;!/"
_FIRST_OF_RANGE = re.compile(r"(\d+(?:[.,]\d+)?(?:[eE][+-]?\d+)?)(?:$|\s*[-,\s])")
_CHARGE = re.compile(r"([+-]?)(\d{1,9})(?:\.0+)?([+-]?)")


class Entry(NamedTuple):
    """What stands between BEGIN IONS and END IONS."""

    fields: dict[str, str]  # by key in upper case
    peaks: RawPeaks
    line: int
    file_charge: str  # the CHARGE above the entries, for those that state none


def looks_like(start: str) -> bool:
    return re.search(r"^\s?[ \t]*BEGIN IONS", start, re.I | re.M) is not None


def is_whole(tail: str) -> bool:
    """Whether only comments and settings follow the last spectrum."""
    for line in reversed(tail.upper().split("\n")[1:]):
        line = line.strip()
        if line == "END IONS":
            return True
        if line and line[0] not in _COMMENT_MARKS + "\x1a" and "=" not in line:
            return False
    return True


def read_scans(path: Path, name: str, journal: Journal) -> Iterator[Spectrum]:
    for entry in read_entries(path, name, journal):
        yield spectrum_of(entry, path)


def read_entries(path: Path, name: str, journal: Journal) -> Iterator[Entry]:
    file_charge = ""
    fields: dict[str, str] = {}
    pieces: list[RawPeaks] = []
    begun = 0  # the line of the open BEGIN IONS; 0 between entries
    for item in lines_and_peaks(path):
        if isinstance(item, RawPeaks):
            pieces.append(item)
            continue
        number, line = item
        if pieces and not begun:
            raise InputError("peaks before this line have no BEGIN IONS; export the file again", path, number)
        if not line or line[0] in _COMMENT_MARKS:
            continue
        key, equals, value = line.partition("=")
        key = key.rstrip().upper()
        if equals and not begun:
            if key == "CHARGE":
                file_charge = value
        elif equals:
            if key == "PEPMASS" and key in fields:
                journal.skip(name, "further precursors of a spectrum with several PEPMASS lines")
            fields.setdefault(key, value.lstrip())
        elif key == "BEGIN IONS":
            if begun:
                raise InputError("this spectrum has no END IONS; export the file again", path, begun)
            begun, fields = number, {}
        elif key == "END IONS" and begun:
            yield Entry(fields, joined_peaks(pieces), begun, file_charge)
            begun, pieces = 0, []
        elif begun:
            pieces.append(odd_peak(line, path, number))
        else:
            raise InputError(f"{excerpt(line)} is not MGF; start the line with # to ignore it", path, number)
    if begun or pieces:
        raise InputError("is cut short: the last spectrum is not whole; copy it again", path, begun or None)


def spectrum_of(entry: Entry, path: Path) -> Spectrum:
    fields = entry.fields
    title = fields.get("TITLE", "")
    mass, _intensity, charge = [*fields.get("PEPMASS", "").split(maxsplit=2), "", "", ""][:3]
    try:
        precursor_mz = math.nan if mass.upper() in NO_VALUE else float(mass.replace(",", "."))
    except ValueError:
        raise InputError(
            f"this spectrum's PEPMASS, {excerpt(mass)}, is no number", path, entry.line
        ) from None
    stated = f"{fields.get('CHARGE', '')} {charge}".strip() or entry.file_charge
    if (charges := _charges(stated)) is None:
        raise InputError(f"this spectrum's charge, {excerpt(stated)}, should read like 2+", path, entry.line)
    scan = _first_number(fields.get("SCANS") or fields.get("SCANS[0]", ""))
    rt = _first_number(fields.get("RTINSECONDS") or fields.get("RTINSECONDS[0]", ""))
    if math.isnan(rt):
        rt = 60 * _first_number(fields.get("RTINMINUTES", ""))
    return Spectrum(
        title, int(scan) if scan < 2**53 else scan_in(title), rt, precursor_mz, charges, entry.peaks
    )


def _first_number(text: str) -> float:
    found = _FIRST_OF_RANGE.match(text)
    return float(found[1].replace(",", ".")) if found else math.nan


@lru_cache(maxsize=256)
def _charges(text: str) -> frozenset[int] | None:
    """The signed charges in a text such as "2+ and 3+", or None if it is something else."""
    charges = set()
    for word in set(re.split(r"AND|OR|[\s,;]", text.upper())) - NO_VALUE:
        if not (found := _CHARGE.fullmatch(word)):
            return None
        charges.add(-int(found[2]) if "-" in word else int(found[2]))
    return frozenset(charges - {0})

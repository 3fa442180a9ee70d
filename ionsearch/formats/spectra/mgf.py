"""Mascot generic format."""

import math
import re
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from ionsearch.core.errors import InputError
from ionsearch.core.journal import Journal
from ionsearch.formats.spectra.batching import UNREADABLE_TIME, RawPeaks, Spectrum, scan_in
from ionsearch.formats.spectra.peak_lines import NO_VALUE, joined_peaks, lines_and_peaks, odd_peak
from ionsearch.formats.text import excerpt

_COMMENT_MARKS = "#;!/"
_READ_ONCE = {"TITLE", "CHARGE", "SCANS", "RTINSECONDS", "RTINMINUTES"}
# A number, perhaps with a unit or a stray sign, and perhaps the first of a range or list.
_NUMBER = re.compile(
    r"(?:PT|\+)?(?>(\d+(?:[.,]\d*)?|\.\d+)(e[+-]?\d+)?)"
    r"\s*+[(\[]?+([a-z/]*+)\.?(?:[^\w.:]*$|[-,;\s]|(?<=\s))",
    re.I,
)
_SECONDS_PER_UNIT = {
    **dict.fromkeys(["s", "sec", "secs", "second", "seconds"], 1.0),
    **dict.fromkeys(["m", "min", "mins", "minute", "minutes"], 60.0),
}
_TIME_KEYS = {"RTINSECONDS": 1.0, "RTINSECONDS[0]": 1.0, "RTINMINUTES": 60.0}
# Only with a unit: Bruker's "Cmpd 1, +MSn(759.79), 7.3 min", "RT:7.3 min" or "Elution: 7.3 to 7.5 min".
_TIME_IN_TITLE = re.compile(
    r"(?:^Cmpd \d+, .*?\), (?:[\d.,-]+ ?eV, )?|\b(?:RT|Elution|Retention ?time) ?[:=] ?)"
    r"(\d+(?:[.,]\d+)?)(?: ?(?:-|to) ?[\d.,]+)? ?(min(?:ute)?s?|sec(?:ond)?s?|s)\b",
    re.I,
)
_BRUKER_SCANS = re.compile(r"MS: ?[\d/]+ MSMS: ?(\d+)(?:/|$)")
_MZ_WITH_STRAY_TEXT = re.compile(r"(?<=\d)(?:m/z|Th|Da|[+;,])$", re.I)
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
                journal.skip(
                    name,
                    "further precursors of a spectrum with several PEPMASS lines",
                    first=f"line {number}",
                )
            elif key in _READ_ONCE and key in fields and fields[key] != value.lstrip():
                journal.guess(
                    name, f"repeated {key} lines, of which the first is used", first=f"line {number}"
                )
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
        precursor_mz = (
            math.nan
            if mass.upper() in NO_VALUE
            else float(_MZ_WITH_STRAY_TEXT.sub("", mass).replace(",", "."))
        )
    except ValueError:
        raise InputError(
            f"this spectrum's PEPMASS, {excerpt(mass)}, is no number", path, entry.line
        ) from None
    stated = f"{fields.get('CHARGE', '')} {charge}".strip() or entry.file_charge
    if (charges := _charges(stated)) is None:
        raise InputError(f"this spectrum's charge, {excerpt(stated)}, should read like 2+", path, entry.line)
    scans = fields.get("SCANS") or fields.get("SCANS[0]", "")
    if bruker := _BRUKER_SCANS.match(scans):
        scans = bruker[1]
    scan, (rt, guesses) = _first_number(scans, {"": 1.0}), _seconds(fields)
    if not scan < 2**53 and scans.upper() not in NO_VALUE:
        guesses += ("SCANS that cannot be read, taken from the title if it has one",)
    number = int(scan) if scan < 2**53 else scan_in(title)
    return Spectrum(title, number, rt, precursor_mz, charges, entry.peaks, guesses=guesses, line=entry.line)


def _seconds(fields: dict[str, str]) -> tuple[float, tuple[str, ...]]:
    """The retention time, and what is to be said of it. A unit after the number overrules the key's."""
    guesses: tuple[str, ...] = ()
    for key, unit in _TIME_KEYS.items():
        if (text := fields.get(key, "")).upper() not in NO_VALUE:
            if not math.isnan(seconds := _first_number(text, _SECONDS_PER_UNIT | {"": unit})):
                return seconds, ()
            guesses = (UNREADABLE_TIME,)
    if found := _TIME_IN_TITLE.search(fields.get("TITLE", "")):
        seconds = float(found[1].replace(",", ".")) * _SECONDS_PER_UNIT[found[2].lower()]
        return seconds, ("retention times taken from the title",)
    return math.nan, guesses


def _first_number(text: str, units: dict[str, float]) -> float:
    """Times its unit, which may also follow the end of a range. NaN if it is no plain number."""
    if not (found := _NUMBER.match(text)):
        return math.nan
    unit = found[3] or "".join(re.findall(r"[\d\s]([a-z]+)$", text, re.I))
    return float(found[1].replace(",", ".") + (found[2] or "")) * units.get(unit.lower(), math.nan)


@lru_cache(maxsize=256)
def _charges(text: str) -> frozenset[int] | None:
    """The signed charges in a text such as "2+ and 3+", or None if it is something else."""
    charges = set()
    for word in set(re.split(r"AND|OR|[\s,;]", text.upper())) - NO_VALUE:
        if not (found := _CHARGE.fullmatch(word)):
            return None
        charges.add(-int(found[2]) if "-" in word else int(found[2]))
    return frozenset(charges - {0})

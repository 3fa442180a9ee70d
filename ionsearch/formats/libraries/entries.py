"""What every library reader gives."""

import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from ionsearch.core.errors import InputError
from ionsearch.formats.spectra.batching import RawPeaks
from ionsearch.formats.spectra.peak_lines import joined_peaks, lines_and_peaks, odd_peak

DECOY = "decoy spectra"
MERGED = "entries with several lists of peaks"
ETD = "ETD spectra, whose c and z ions are not modelled"


class Entry(NamedTuple):
    """A library spectrum as its file gives it, unchecked."""

    peptide: str  # in any spelling
    charge: int  # 0 unless exactly one is stated
    precursor_mz: float
    peaks: RawPeaks
    labels: Sequence[tuple[int, str]] = ()  # modifications listed apart, by site
    rt: float = math.nan
    run: str = ""  # times of one run share a scale


Entries = Iterator[Entry | str]  # text is the reason why a spectrum cannot be used


class Record(NamedTuple):
    lines: list[str]
    peaks: RawPeaks


def read_records(path: Path, start: re.Pattern[str]) -> Iterator[Record]:
    """The stretches of a text library that each begin with a line like `start`."""
    lines: list[str] = []
    pieces: list[RawPeaks] = []
    for item in lines_and_peaks(path):
        if isinstance(item, RawPeaks):
            if not lines:
                raise InputError("has peaks before its first spectrum; export it again", path)
            pieces.append(item)
            continue
        number, line = item
        if start.match(line):
            if lines:
                yield Record(lines, joined_peaks(pieces))
            lines, pieces = [line], []
        elif lines and line[:1].isdigit():  # such as "100.1 20; 101.1 5;"
            pairs = re.sub(r'".*?"', "", line).split(";")
            pieces += [odd_peak(pair, path, number) for pair in pairs if pair.strip()]
        elif lines:
            lines.append(line)
    if lines:
        yield Record(lines, joined_peaks(pieces))


def number_in(text: str | None) -> float:
    """The number that the text starts with, or NaN."""
    found = re.match(r'[\s"]*([+-]?\d+(?:[.,]\d+)?(?:[eE][+-]?\d+)?)', text or "")
    return float(found[1].replace(",", ".")) if found else math.nan


def charge_in(text: str | None) -> int:
    found = re.fullmatch(r"\+?(\d{1,3})\+?", (text or "").strip())
    return int(found[1]) if found else 0

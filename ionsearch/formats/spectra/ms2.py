"""The MS2 text format (McDonald et al. 2004)."""

import math
import re
from collections.abc import Iterator
from pathlib import Path

from ionsearch.chemistry.masses import PROTON
from ionsearch.core.errors import InputError
from ionsearch.core.journal import Journal
from ionsearch.formats.spectra.batching import RawPeaks, Spectrum
from ionsearch.formats.spectra.peak_lines import NO_VALUE, joined_peaks, lines_and_peaks, odd_peak
from ionsearch.formats.spectra.scans import activation_named, is_ion_trap
from ionsearch.formats.text import excerpt

_SAME_ION = 0.02  # m/z; some programs round a precursor to two decimals (a guess)

Line = tuple[int, list[str]]  # its number and its words


def looks_like(start: str) -> bool:
    return re.search(r"^S[ \t]+\d+[ \t]+\d+[ \t]+\d", start, re.M) is not None


def is_whole(_tail: str) -> bool:
    """The format has no mark for its end."""
    return True


def read_scans(path: Path, name: str, journal: Journal) -> Iterator[Spectrum]:
    lines: list[Line] = []
    pieces: list[RawPeaks] = []
    for item in lines_and_peaks(path):
        if isinstance(item, RawPeaks):
            pieces.append(item)
            continue
        number, text = item
        if not (words := text.split()) or words[0] in ("H", "D") or text.startswith("#"):
            continue
        if not lines and (pieces or words[0] != "S"):
            raise InputError("has a spectrum without an S line; export the file again", path, number)
        if words[0] == "S" and lines:
            yield _spectrum_of(lines, joined_peaks(pieces), path, name, journal)
            lines, pieces = [], []
        if words[0] in ("S", "I", "Z"):
            lines.append((number, words))
        else:
            pieces.append(odd_peak(text, path, number))
    if lines:
        yield _spectrum_of(lines, joined_peaks(pieces), path, name, journal)


def _spectrum_of(lines: list[Line], peaks: RawPeaks, path: Path, name: str, journal: Journal) -> Spectrum:
    def value(line: Line, place: int) -> float:
        number, words = line
        try:
            if math.isfinite(found := float(words[place].replace(",", "."))):
                return found
        except (IndexError, ValueError):
            pass
        raise InputError(f"{excerpt(' '.join(words))} lacks a number; export the file again", path, number)

    facts = {line[1][1].lower(): line for line in lines if line[1][0] == "I" and len(line[1]) > 2}
    said = {key: " ".join(words[2:]) for key, (_, words) in facts.items()}
    stated = [(int(value(line, 1)), line) for line in lines if line[1][0] == "Z" and value(line, 1) >= 1]
    mz_of = [(value(line, 2) - PROTON) / charge + PROTON for charge, line in stated]

    # A Z line may hold a corrected mass, where the S line has only the middle of the window.
    mz = value(lines[0], 3)
    if stated and (
        abs(mz_of[0] - mz) > _SAME_ION or _decimals(stated[0][1][1][2]) > _decimals(lines[0][1][3])
    ):
        mz = mz_of[0]
    charges = [
        charge for (charge, _), other in zip(stated, mz_of, strict=True) if abs(other - mz) <= _SAME_ION
    ]
    further = len(stated) - len(charges)
    journal.skip(name, "further precursors of a spectrum with several masses", further, f"line {lines[0][0]}")
    scan, minutes = min(int(abs(value(lines[0], 1))), 2**53), facts.get("rettime") or facts.get("rtime")
    return Spectrum(
        spectrum_id=f"scan={scan}",
        scan=scan,
        rt=60 * value(minutes, 2) if minutes and minutes[1][2].upper() not in NO_VALUE else math.nan,
        precursor_mz=mz,
        charges=charges,
        peaks=peaks,
        low_resolution=is_ion_trap(said.get("instrumenttype") or said.get("filter", ""), False),
        activation=activation_named(said.get("activationtype", "")),
        line=lines[0][0],
    )


def _decimals(number: str) -> int:
    return len(number.replace(",", ".").partition(".")[2])

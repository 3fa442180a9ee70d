"""msalign, in which TopFD and FLASHDeconv list neutral monoisotopic masses. It is laid out as MGF is."""

import math
import re
from collections.abc import Iterator
from itertools import zip_longest
from pathlib import Path

from ionsearch.chemistry.masses import PROTON
from ionsearch.core.errors import InputError
from ionsearch.core.journal import Journal
from ionsearch.formats.spectra import mgf
from ionsearch.formats.spectra.batching import UNREADABLE_TIME, RawPeaks, Spectrum, scan_in
from ionsearch.formats.spectra.peak_lines import NO_VALUE
from ionsearch.formats.spectra.scans import activation_named
from ionsearch.formats.text import excerpt, read_text
from ionsearch.spectra.batch import MAX_MZ, Activation
from ionsearch.spectra.deconvoluted import MAX_PROTEIN_CHARGE, Ion

is_whole = mgf.is_whole
_OWN_KEY = re.compile(r"^[ \t]*(PRECURSOR_MASS|MS_ONE_ID|MS_ONE_SCAN)[ \t]*=", re.I | re.M)
_SURVEY_KEYS = re.compile(r"^(SPECTRUM_)?ID=.*\n(.*\n){0,5}RETENTION_TIME=", re.M)
_VERSION = re.compile(r"^#\s*(?:TopFD|Version:?)\s+(\d{1,3})\.(\d{1,3})", re.M)
_FIRST_IN_MINUTES = (1, 8)  # of TopFD
_HEADER_SIZE = 8192


def looks_like(start: str) -> bool:
    if not mgf.looks_like(start) or "PEPMASS" in start.upper():
        return False
    return bool(_OWN_KEY.search(start) or _SURVEY_KEYS.search(start))


def read_scans(path: Path, name: str, journal: Journal) -> Iterator[Spectrum]:
    """Peaks are given as m/z at charge 1."""
    version = _VERSION.search(read_text(path, _HEADER_SIZE))
    in_minutes = version is not None and (int(version[1]), int(version[2])) >= _FIRST_IN_MINUTES
    for entry in mgf.read_entries(path, name, journal):
        yield _spectrum_of(entry, path, in_minutes)


def _spectrum_of(entry: mgf.Entry, path: Path, in_minutes: bool) -> Spectrum:
    fields = entry.fields
    masses, charges, mzs, levels, lows, highs = (
        _numbers(entry, key, path)
        for key in (
            *("PRECURSOR_MASS", "PRECURSOR_CHARGE", "PRECURSOR_MZ", "LEVEL"),
            *("PRECURSOR_WINDOW_BEGIN", "PRECURSOR_WINDOW_END"),
        )
    )
    stated = list(zip_longest(masses, charges, mzs, fillvalue=0.0))
    ions = tuple(Ion(mass, _charge(mass, z, mz)) for mass, z, mz in stated if 0 < mass < MAX_MZ)
    mz = mzs[0] if mzs else 0.0
    low, high = (lows[0], highs[0]) if lows and highs and 0 < lows[0] < highs[0] else (math.nan, math.nan)
    if low > 0:
        mz = (low + high) / 2
    elif ions and (not mz or abs(mz - ions[0].mz) < 0.5 / ions[0].charge):  # TopFD's is monoisotopic
        mz = ions[0].tallest_mz
    first_scan = re.match(r"\d{1,18}\b", fields.get("SCANS", ""))
    scan = int(first_scan[0]) if first_scan else scan_in(fields.get("TITLE", ""))
    index = fields.get("SPECTRUM_ID") or fields.get("ID")
    rt = _seconds(fields, in_minutes)
    is_time_lost = math.isnan(rt) and fields.get("RETENTION_TIME", "").upper() not in NO_VALUE
    has_precursor = any(key.startswith("PRECURSOR_") for key in fields)
    mass, intensity = entry.peaks
    return Spectrum(
        f"scan={scan}" if scan >= 0 else f"id={index}" if index else "",
        scan,
        rt,
        mz,
        [int(z) for z in charges if -MAX_PROTEIN_CHARGE <= z <= -1] or [ion.charge for ion in ions[:1]],
        RawPeaks(mass + PROTON * (mass > 0), intensity),
        low,
        high,
        activation=_activation(fields.get("ACTIVATION", "")),
        level=int(levels[0]) if levels else 2 if has_precursor else 1,
        guesses=(UNREADABLE_TIME,) * is_time_lost,
        line=entry.line,
        ions=ions,
    )


def _numbers(entry: mgf.Entry, key: str, path: Path) -> list[float]:
    """From TopFD 1.7, the values of several precursors are joined by colons. A missing one is 0."""
    text = entry.fields.get(key, "")
    try:
        words = [word.strip().upper() for word in text.split(":")] if text else []
        numbers = [0.0 if word in NO_VALUE else float(word.replace(",", ".")) for word in words]
    except ValueError:
        numbers = [math.nan]
    if not all(map(math.isfinite, numbers)):
        raise InputError(f"this spectrum's {key}, {excerpt(text)}, is no number", path, entry.line)
    return numbers


def _charge(mass: float, stated: float, mz: float) -> int:
    charge = stated if stated >= 1 or mz <= PROTON else mass / (mz - PROTON)
    return round(min(max(charge, 1), MAX_PROTEIN_CHARGE))


def _seconds(fields: dict[str, str], in_minutes: bool) -> float:
    text = fields.get("RETENTION_TIME", "")
    # FLASHDeconv names no version. It writes minutes with four decimals, and seconds with two.
    in_minutes |= "PRECURSOR_QSCORE" in fields and len(text.partition(".")[2]) == 4
    try:
        return float(text.replace(",", ".")) * (60 if in_minutes else 1)
    except ValueError:
        return math.nan


def _activation(text: str) -> Activation:
    if re.fullmatch(r"H?CID|HCD|LCID|(IR)?MPD", text, re.I):
        return Activation.COLLISIONAL
    return activation_named(text) or Activation.ETHCD  # as for UVPD, every kind of ion is sought

"""From the single spectra of any reader to batches. What is skipped in every format is decided here."""

import math
import re
from collections.abc import Collection, Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ionsearch.core.errors import InputError
from ionsearch.core.journal import Journal
from ionsearch.formats.text import excerpt
from ionsearch.spectra.batch import BATCH_SIZE, MAX_CHARGE, MAX_MZ, Activation, PeakLists, SpectrumBatch
from ionsearch.spectra.deconvoluted import Ion

MAX_PEAKS = 50_000  # weighing takes time by the square of their density (a guess)
_LONGEST_RUN = 1e7  # seconds (a guess)
UNREADABLE_TIME = "retention times that cannot be read, left empty"
OVERCHARGED = f"spectra with a charge above {MAX_CHARGE}"
FIRST_PRECURSOR = "spectra with several precursors, searched with the first"
WINDOW_AS_PRECURSOR = "spectra without a selected m/z, searched with the middle of their isolation window"
_SCAN_IN_ID = re.compile(
    r"\b(?:scan|scanId|^spectrum)[=:] ?(\d{1,18})\b|\.(\d{1,18})\.\d+\.\d{0,2}(?:\.dta)?(?: |$)", re.I
)


class RawPeaks(NamedTuple):
    mz: np.ndarray
    intensity: np.ndarray


class Spectrum(NamedTuple):
    """A scan as its file gives it, unchecked. Fields mean what they do in SpectrumBatch."""

    spectrum_id: str
    scan: int
    rt: float
    precursor_mz: float
    charges: Collection[int]
    peaks: RawPeaks
    isolation_low: float = math.nan
    isolation_high: float = math.nan
    low_resolution: bool = False
    activation: Activation = Activation.COLLISIONAL
    survey: RawPeaks | None = None
    level: int = 2  # 0 if it is no mass spectrum
    is_profile: bool = False
    parents: tuple[str, ...] = ()  # the ids of the scans that it names as the source of its precursors
    filter_line: str = ""  # Thermo's description of the scan
    faims_voltage: float = math.nan  # the compensation voltage, in V
    ion_mobility: float = math.nan  # of the precursor, as 1/K0 in V s/cm2
    scan_ranges: tuple[tuple[float, float], ...] = ()  # of an MS1 scan, in m/z
    is_calibration: bool = False
    guesses: tuple[str, ...] = ()  # what its reader had to assume, worded for Journal.guess
    line: int = 0  # where it begins in a text file
    ions: tuple[Ion, ...] = ()  # its precursors after deconvolution, the likeliest first

    @property
    def place(self) -> str:
        return f"line {self.line}" if self.line else excerpt(self.spectrum_id)


def scan_in(spectrum_id: str) -> int:
    """The scan number in a native id or in a title such as run.17.17.2; -1 if there is none."""
    found = _SCAN_IN_ID.search(spectrum_id)
    return int(found[1] or found[2]) if found else -1


def in_batches(
    spectra: Iterable[Spectrum], name: str, path: Path, journal: Journal
) -> Iterator[SpectrumBatch]:
    return batches_of(searchable(spectra, name, path, journal), name, path, journal)


def batches_of(
    usable: Iterator[Spectrum], name: str, path: Path, journal: Journal
) -> Iterator[SpectrumBatch]:
    searched = 0
    while group := list(islice(usable, BATCH_SIZE)):
        batch = _pack(group)
        filled = np.diff(batch.peaks.offsets) > 0
        lost = np.array([len(spectrum.peaks.mz) for spectrum in group]) - np.diff(batch.peaks.offsets)
        for reason, counts in (
            ("peaks that are zero, negative or not a number", lost),
            ("spectra without peaks", ~filled),
        ):
            journal.skip(name, reason, int(counts.sum()), group[np.argmax(counts > 0)].place)
        searched += filled.sum()
        if filled.any():
            yield batch if filled.all() else batch.take(filled)
    journal.tell(name, path.name)
    if not searched:
        journal.notice(f"{name} has no MS2 spectra that can be searched.")


def searchable(spectra: Iterable[Spectrum], name: str, path: Path, journal: Journal) -> Iterator[Spectrum]:
    """Those with a usable precursor, each under an id of its own."""
    taken: set[str] = set()
    negative = 0
    for index, spectrum in enumerate(spectra):
        if spectrum.charges and max(spectrum.charges) < 0:
            negative += 1
            journal.skip(name, "spectra of negative ions", first=spectrum.place)
        elif not 0 < spectrum.precursor_mz < MAX_MZ:
            journal.skip(name, "spectra without a precursor m/z", first=spectrum.place)
        elif spectrum.charges and min(spectrum.charges) > MAX_CHARGE:
            journal.skip(name, OVERCHARGED, first=spectrum.place)
        elif len(spectrum.peaks.mz) > MAX_PEAKS:
            journal.skip(name, f"spectra with over {MAX_PEAKS:,} peaks", first=spectrum.place)
        else:
            unique = spectrum.spectrum_id or f"index={index}"
            while unique in taken:
                unique += f" (index={index})"
            taken.add(unique)
            for remark in _guesses(spectrum, unique != spectrum.spectrum_id):
                journal.guess(name, remark, first=spectrum.place)
            yield spectrum if unique == spectrum.spectrum_id else spectrum._replace(spectrum_id=unique)
    if negative and not taken:
        raise InputError("was measured in negative mode; only positive ions can be searched", path)


def _guesses(spectrum: Spectrum, is_renamed: bool) -> Iterator[str]:
    yield from spectrum.guesses
    if not spectrum.charges:
        yield "spectra without a charge, tried as 2+ to 4+"
    elif min(spectrum.charges) < 0 or max(spectrum.charges) > MAX_CHARGE:
        yield f"spectra of which only the charges from 1 to {MAX_CHARGE} are tried"
    if abs(spectrum.rt) >= _LONGEST_RUN:
        yield UNREADABLE_TIME
    if is_renamed:
        yield "missing or repeated titles or ids, completed with index=N"


def _pack(spectra: list[Spectrum]) -> SpectrumBatch:
    surveys = {id(s.survey): s.survey for s in spectra if s.survey is not None}
    place_of = {key: place for place, key in enumerate(surveys)}
    return SpectrumBatch(
        spectrum_id=[s.spectrum_id for s in spectra],
        scan=np.array([s.scan for s in spectra], np.int64),
        rt=np.array([s.rt if abs(s.rt) < _LONGEST_RUN else math.nan for s in spectra], np.float64),
        precursor_mz=np.array([s.precursor_mz for s in spectra], np.float64),
        charges=np.array(
            [sum({1 << z for z in s.charges if 0 < z <= MAX_CHARGE}) for s in spectra], np.int32
        ),
        peaks=_peak_lists([s.peaks for s in spectra]),
        isolation_low=np.array([s.isolation_low for s in spectra], np.float64),
        isolation_high=np.array([s.isolation_high for s in spectra], np.float64),
        low_resolution=np.array([s.low_resolution for s in spectra], np.bool_),
        activation=np.array([s.activation for s in spectra], np.uint8),
        surveys=_peak_lists(surveys.values()),
        survey_of=np.array([place_of.get(id(s.survey), -1) for s in spectra], np.int64),
    )


def _peak_lists(scans: Collection[RawPeaks]) -> PeakLists:
    return PeakLists.from_arrays([peaks.mz for peaks in scans], [peaks.intensity for peaks in scans])

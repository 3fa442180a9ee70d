"""Spectral libraries of any format, streamed, checked and sampled."""

import math
import random
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ionsearch.chemistry.masses import ISOTOPE_STEP, PROTON, Tolerance
from ionsearch.chemistry.proforma import ModifiedPeptide, SpellingError, alkylated, parse_peptide, with_labels
from ionsearch.chemistry.unimod import Unimod
from ionsearch.core.errors import InputError
from ionsearch.core.journal import Journal
from ionsearch.formats.libraries import annotated_mgf, bibliospec, msp, mzspeclib, result_folder
from ionsearch.formats.libraries.entries import Entries, Entry
from ionsearch.formats.text import read_text
from ionsearch.formats.unimod import read_unimod
from ionsearch.predict.library import Annotated
from ionsearch.spectra.batch import MAX_CHARGE

# These limits are guesses, meant to be generous.
PRECURSOR_TOLERANCE = Tolerance(ppm=50.0)
ISOTOPE_ERRORS = (0, 1, 2, -1)
MIN_LENGTH, MAX_LENGTH = 5, 50
MAX_PEAKS = 1000
_START_SIZE = 1 << 20


class UnusableLibraryError(InputError):
    """The file is sound, but none of its entries is."""


class Identified(NamedTuple):
    spectrum: Annotated
    form: ModifiedPeptide
    rt: float
    run: str


class Sample(NamedTuple):
    kept: list[Identified]
    usable: int
    peptides: set[str]  # of every entry that names one, kept or not


def read_library(path: Path, journal: Journal) -> list[Annotated]:
    """All the usable spectra; the others are counted in the journal."""
    return [identified.spectrum for identified in sample_library(path, read_unimod(), journal).kept]


def sample_library(
    path: Path,
    unimod: Unimod,
    journal: Journal,
    *,
    size: float = math.inf,
    seed: int = 0,
    tolerance: Tolerance = PRECURSOR_TOLERANCE,
) -> Sample:
    """At most `size` of the usable spectra, each as likely as any other; no more are ever in memory."""
    kept: list[Identified] = []
    usable, peptides, draw = 0, set(), random.Random(seed)
    untimed, first_untimed = 0, ""
    for number, entry in enumerate(reader_of(path)(path, journal), 1):
        journal.advance(1)
        where = f"entry {number}"
        if isinstance(entry, str):
            journal.skip(path.name, entry, first=where)
            continue
        try:
            form = parse_peptide(entry.peptide, unimod)
            peptides.add(form.peptide)
            form = with_labels(form, entry.labels, unimod)
        except SpellingError as error:
            journal.skip(path.name, f"spectra with {error}", first=where)
            continue
        if form.has_glycan:  # its fragments lose the sugars, so the models would learn the wrong ions
            journal.skip(path.name, "spectra with a glycan", first=where)
            continue
        if "C" in form.peptide and not _agrees(entry, form, tolerance):
            form = alkylated(form, unimod)
            if _agrees(entry, form, tolerance):
                remark = "peptides without the carbamidomethyl C that their precursor shows, which was added"
                journal.guess(path.name, remark, first=where)
        good = np.flatnonzero(_is_positive(entry.peaks.mz) & _is_positive(entry.peaks.intensity))
        if fault := _fault(entry, form, tolerance) or (not len(good) and "spectra without peaks"):
            journal.skip(path.name, fault, first=where)
            continue
        usable += 1
        _count_lost_peaks(entry, len(good), path.name, where, journal)
        if math.isnan(entry.rt):
            untimed, first_untimed = untimed + 1, first_untimed or where
        if len(kept) < size:
            kept.append(_identified(entry, form, good))
        elif (place := draw.randrange(usable)) < size:
            kept[place] = _identified(entry, form, good)
    if not kept:
        counts = [
            f"{n:,} {reason}" for (name, reason), n in journal.skipped.most_common() if name == path.name
        ]
        raise UnusableLibraryError(
            f"holds no usable annotated spectrum ({'; '.join(counts[:3]) or 'it has none'})", path
        )
    if untimed < usable:
        journal.guess(path.name, "spectra without a readable retention time", untimed, first_untimed)
    journal.tell(path.name)
    return Sample(kept, usable, peptides)


def _count_lost_peaks(entry: Entry, good: int, source: str, where: str, journal: Journal) -> None:
    journal.guess(
        source, "peaks that are zero, negative or not a number, left out", len(entry.peaks.mz) - good, where
    )
    journal.guess(source, f"spectra cut to their {MAX_PEAKS:,} highest peaks", int(good > MAX_PEAKS), where)


def reader_of(path: Path) -> Callable[[Path, Journal], Entries]:
    """Chosen by content, whatever the file is called."""
    if path.is_dir():
        return result_folder.read_entries
    if bibliospec.is_sqlite(path):
        return bibliospec.read_entries
    start = read_text(path, _START_SIZE)
    for reader in mzspeclib, annotated_mgf, msp:
        if reader.looks_like(start):
            return reader.read_entries
    raise InputError("is not annotated MGF, MSP, sptxt, mzSpecLib text, BiblioSpec or a result folder", path)


def _is_positive(values: np.ndarray) -> np.ndarray:
    return (values > 1e-30) & (values < 1e30)  # and within single precision


def _fault(entry: Entry, form: ModifiedPeptide, tolerance: Tolerance) -> str | None:
    if not 0 < entry.charge <= MAX_CHARGE or not PROTON < entry.precursor_mz < math.inf:
        return "spectra without one precursor m/z and one positive charge"
    if not MIN_LENGTH <= len(form.peptide) <= MAX_LENGTH:
        return f"spectra of peptides outside {MIN_LENGTH} to {MAX_LENGTH} residues"
    if not form.is_placed:
        return "spectra with a modification that has no site"
    if not _agrees(entry, form, tolerance):
        return f"spectra whose precursor is not within {tolerance} of their peptide"
    return None


def _agrees(entry: Entry, form: ModifiedPeptide, tolerance: Tolerance) -> bool:
    mass = form.mass
    excess = (entry.precursor_mz - PROTON) * entry.charge - mass
    width = tolerance.ppm * mass / 1e6 + tolerance.da
    return any(abs(excess - step * ISOTOPE_STEP) <= width for step in ISOTOPE_ERRORS)


def _identified(entry: Entry, form: ModifiedPeptide, good: np.ndarray) -> Identified:
    mz, intensity = entry.peaks
    if len(good) > MAX_PEAKS:
        good = good[np.argsort(-intensity[good], kind="stable")[:MAX_PEAKS]]
    good = good[np.argsort(mz[good], kind="stable")]
    mass = (entry.precursor_mz - PROTON) * entry.charge
    spectrum = Annotated(
        form.peptide, form.shifts, entry.charge, mass, mz[good], intensity[good].astype(np.float32)
    )
    return Identified(spectrum, form, entry.rt, entry.run)

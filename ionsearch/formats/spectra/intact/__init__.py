"""Spectra of intact proteins, as neutral masses."""

import math
import re
from collections.abc import Iterable, Iterator

from ionsearch.chemistry.masses import PROTON
from ionsearch.core.journal import Journal, QuietJournal
from ionsearch.formats.spectra.batching import RawPeaks, Spectrum
from ionsearch.formats.spectra.intact.deconvolution import Deconvoluter, has_flashdeconv, tidied
from ionsearch.formats.spectra.intact.mzml_notes import Note, read_notes
from ionsearch.formats.spectra.intact.packing import packed
from ionsearch.formats.spectra.runs import Run, read_scans
from ionsearch.formats.spectra.scans import fragment_spectra
from ionsearch.spectra.batch import MAX_MZ, Activation
from ionsearch.spectra.deconvoluted import MAX_PROTEIN_CHARGE, DeconvolutedSpectra, Ion
from ionsearch.spectra.protein_envelopes import has_envelopes

# All of these are guesses. Most spectra of a raw run may be noise, but no list of masses has envelopes.
_RAW_SHARE, _ENOUGH_RAW = 0.05, 20  # of a run's spectra
_FEWEST_PEAKS = 10  # to judge a spectrum by
_OUTWEIGHING = 0.05  # the share of fragments that are heavier than a precursor whose charge is wrong


def read_deconvoluted(run: Run, journal: Journal, threads: int) -> DeconvolutedSpectra | None:
    """None if the run has no MS2 spectrum with a mass."""
    if run.format == "msalign":
        return packed(fragment_spectra(read_scans(run, journal), run.name, run.path, journal), run, journal)
    notes = read_notes(run.path) if run.format == "mzML" else {}
    spectra = _resolved_spectra(run, notes, journal)
    if any(note.mass_offset is not None for note in notes.values()):
        spectra = (_from_flashdeconv(one, notes.get(one.spectrum_id, Note())) for one in spectra)
    elif _is_raw(_resolved_spectra(run, notes, QuietJournal())):
        if not has_flashdeconv():
            journal.notice(
                "Large fragments and co-isolated precursors are missed without FLASHDeconv; "
                "install pyopenms 3.6 or later, or search the msalign file of TopFD."
            )
        spectra = map(Deconvoluter(threads).deconvoluted, spectra)
    else:
        spectra = (_with_stated_ion(one, run, journal) for one in spectra)
    return packed(spectra, run, journal)


def _resolved_spectra(run: Run, notes: dict[str, Note], journal: Journal) -> Iterator[Spectrum]:
    """The MS2 spectra in which isotopes can be told apart."""
    scans = map(_without_false_window, read_scans(run, journal))
    for spectrum in fragment_spectra(scans, run.name, run.path, journal):
        if spectrum.low_resolution:
            journal.skip(run.name, "spectra of an ion trap, which resolves no isotopes", first=spectrum.place)
        elif _has_one_activation(spectrum, run, notes):
            yield spectrum
        else:
            yield spectrum._replace(activation=Activation.ETHCD)


def _without_false_window(scan: Spectrum) -> Spectrum:
    """Some converters write the limits of the window where its offsets belong."""
    if scan.isolation_low < 0.1 * scan.precursor_mz:
        return scan._replace(isolation_low=math.nan, isolation_high=math.nan)
    return scan


def _has_one_activation(spectrum: Spectrum, run: Run, notes: dict[str, Note]) -> bool:
    if steps := set(re.findall(r"@([a-z]+)", spectrum.filter_line)):
        return steps <= {"cid", "hcd"} or steps <= {"etd", "ecd"}
    if run.format == "mzML":
        return notes.get(spectrum.spectrum_id, Note()).has_one_activation
    return run.format != "MGF"


def _is_raw(spectra: Iterable[Spectrum]) -> bool:
    raw = judged = 0
    for spectrum in spectra:
        if len(spectrum.peaks.mz) >= _FEWEST_PEAKS:
            judged += 1
            raw += spectrum.is_profile or has_envelopes(*tidied(spectrum.peaks))
            if raw >= max(_ENOUGH_RAW, _RAW_SHARE * judged):
                break
    return raw > 0 and raw >= _RAW_SHARE * judged


def _from_flashdeconv(spectrum: Spectrum, note: Note) -> Spectrum:
    """It writes the precursor's mass in place of its m/z, and drops its charge."""
    offset, (mz, intensity) = note.mass_offset or 0.0, spectrum.peaks
    spectrum = spectrum._replace(peaks=RawPeaks(mz - offset + PROTON, intensity), guesses=())
    mass = spectrum.precursor_mz - offset if note.precursor_mass is None else note.precursor_mass
    if not 0 < mass < MAX_MZ:
        return spectrum
    ion = Ion(mass, 1)
    half_window = (spectrum.isolation_high - spectrum.isolation_low) / 2
    return spectrum._replace(
        precursor_mz=ion.tallest_mz,
        isolation_low=ion.tallest_mz - half_window,
        isolation_high=ion.tallest_mz + half_window,
        ions=(ion,),
    )


def _with_stated_ion(spectrum: Spectrum, run: Run, journal: Journal) -> Spectrum:
    journal.guess(run.name, "spectra that are already deconvoluted, read as masses at charge 1")
    charge = max(spectrum.charges, default=0)
    mass, fragments = (spectrum.precursor_mz - PROTON) * charge, spectrum.peaks.mz
    if not (0 < charge <= MAX_PROTEIN_CHARGE and 0 < mass < MAX_MZ):
        return spectrum
    if (fragments > 1.01 * mass).sum() > _OUTWEIGHING * len(fragments):
        journal.guess(run.name, "precursors that their fragments outweigh, searched by m/z alone")
        return spectrum
    return spectrum._replace(ions=(Ion(mass, charge),))

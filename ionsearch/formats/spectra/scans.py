"""From the scans of any level, in any format, to the MS2 spectra that are searched."""

import re
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from ionsearch.core.errors import InputError
from ionsearch.core.journal import Journal
from ionsearch.formats.spectra.batching import FIRST_PRECURSOR, WINDOW_AS_PRECURSOR, RawPeaks, Spectrum
from ionsearch.formats.spectra.openms import openms
from ionsearch.formats.spectra.surveys import RecentSurveys
from ionsearch.spectra.batch import Activation
from ionsearch.spectra.dia import SAMPLE_SIZE, is_data_independent

_WIDEST_PROFILE_STEP = 0.12  # m/z between points; an ion trap's are 0.09 apart


def fragment_spectra(
    scans: Iterable[Spectrum], name: str, path: Path, journal: Journal
) -> Iterator[Spectrum]:
    """Centroided, and each with its MS1 scan if it has one."""
    spectra = _with_surveys(scans, name, journal)
    first = list(islice(spectra, SAMPLE_SIZE))
    windows = [(spectrum.isolation_low, spectrum.isolation_high) for spectrum in first]
    if len({tuple(spectrum.charges) for spectrum in first}) == 1 and is_data_independent(windows):
        raise InputError("has the fixed isolation windows of DIA; only DDA runs can be searched", path)
    while first:
        yield first.pop(0)
    yield from spectra


def centroids(scan: Spectrum) -> RawPeaks:
    if not _needs_centroiding(scan):
        return scan.peaks
    profile, picked = openms().MSSpectrum(), openms().MSSpectrum()
    mz, intensity = np.nan_to_num(scan.peaks)
    profile.set_peaks((mz, intensity.clip(0, 1e30).astype(np.float32)))
    profile.sortByPosition()
    openms().PeakPickerHiRes().pick(profile, picked)
    return RawPeaks(*picked.get_peaks())


def as_negative(charges: list[int]) -> list[int]:
    """The sign is all that marks a negative ion, so one of unknown charge gets -1."""
    return [-abs(z) for z in charges or [1]]


def is_ion_trap(filter_line: str, by_instrument: bool) -> bool:
    analyser = re.match(r"(IT|FT|AS)MS", filter_line)
    return analyser[1] == "IT" if analyser else by_instrument


def activation_named(text: str) -> Activation:
    """From the likes of HCD, ETD, ETD+SA, EAD and EThcD."""
    if not re.search(r"E[TC]D|ET[HC]|\bEAD", text, re.I):
        return Activation.COLLISIONAL
    return Activation.ETHCD if re.search("HCD", text, re.I) else Activation.ETD


def activation_in(filter_line: str) -> Activation:
    """From all the steps in Thermo's filter string, as in 500.25@etd50.00@hcd25.00."""
    return activation_named(" ".join(re.findall(r"@([a-z]+)", filter_line)))


def precursor_guesses(precursors: int, is_window_used: bool) -> tuple[str, ...]:
    return (FIRST_PRECURSOR,) * (precursors > 1) + (WINDOW_AS_PRECURSOR,) * is_window_used


def _with_surveys(scans: Iterable[Spectrum], name: str, journal: Journal) -> Iterator[Spectrum]:
    surveys = RecentSurveys()
    for scan in scans:
        if scan.level < 1:
            journal.skip(name, "spectra that are not mass spectra", first=scan.place)
        elif scan.level > 2:
            journal.skip(name, "spectra of MS3 or above", first=scan.place)
        elif scan.is_calibration:
            journal.skip(name, "calibration scans", first=scan.place)
        elif scan.level == 1:
            surveys.add(scan, centroids(scan))
        else:
            if _needs_centroiding(scan):
                journal.notice(f"{name} has profile MS2 spectra, which were centroided.")
            if "@e" in scan.filter_line:  # some converters name only one step of the activation
                scan = scan._replace(activation=max(scan.activation, activation_in(scan.filter_line)))
            yield scan._replace(peaks=centroids(scan), survey=surveys.find(scan))


def _needs_centroiding(scan: Spectrum) -> bool:
    """Some converters pick the peaks and keep the word profile. Picking those again would lose them all."""
    mz = scan.peaks.mz
    return scan.is_profile and len(mz) > 2 and bool(np.median(np.abs(np.diff(mz))) < _WIDEST_PROFILE_STEP)

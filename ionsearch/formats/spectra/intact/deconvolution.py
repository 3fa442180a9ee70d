"""From isotope envelopes to monoisotopic masses, by two algorithms of OpenMS.

FLASHDeconv infers a first isotope that is too small to see, but passes over weak envelopes. The deisotoper
finds those, and is right as long as the first isotope shows.
"""

from typing import Any, NamedTuple

import numpy as np

from ionsearch.chemistry.masses import PROTON
from ionsearch.core import machine
from ionsearch.formats.spectra.batching import RawPeaks, Spectrum
from ionsearch.formats.spectra.openms import openms
from ionsearch.spectra.batch import MAX_MZ
from ionsearch.spectra.deconvoluted import AVERAGE_STEP, USUAL_HALF_WINDOW, Ion
from ionsearch.spectra.protein_envelopes import PPM, ion_around

# On a yeast protein and on histone H3, two isotopes or 5 ppm gave more noise or fewer b and y ions, and
# other tolerances and cosines than FLASHDeconv's own made no difference.
FEWEST_ISOTOPES, MOST_ISOTOPES = 3, 20
# These are guesses.
HEAVIEST, HIGHEST_CHARGE = 60_000.0, 70  # for FLASHDeconv
HEAVIEST_DEISOTOPED, HIGHEST_DEISOTOPED_CHARGE = 10_000.0, 12
MOST_PEAKS = 8_000  # of one scan, the tallest; the time grows faster than their number
MOST_MASSES = 500  # of one spectrum, as in FLASHDeconv's msalign
MOST_PRECURSORS, LEAST_QUALITY, LEAST_WEIGHT = 4, 0.4, 0.05  # the weight is a share of the likeliest's


class _Envelopes(NamedTuple):
    """All the peaks of one mass in an MS1 scan."""

    mass: float
    quality: float  # FLASHDeconv's Qscore, from 0 to 1
    mz: np.ndarray
    intensity: np.ndarray
    charge: np.ndarray


def has_flashdeconv() -> bool:
    return tuple(map(int, openms().__version__.split(".")[:2])) >= (3, 6)


class Deconvoluter:
    def __init__(self, threads: int) -> None:
        self._flash: Any = None
        self._survey: RawPeaks | None = None  # the last one, which the next spectrum often shares
        self._in_survey: list[_Envelopes] = []
        if has_flashdeconv():
            openms().OpenMSBuildInfo.setOpenMPNumThreads(threads or machine.available_cores())
            self._flash = openms().SpectralDeconvolution()
            parameters = self._flash.getDefaults()
            parameters.setValue("max_mass", HEAVIEST)
            parameters.setValue("max_charge", HIGHEST_CHARGE)
            self._flash.setParameters(parameters)
            self._flash.calculateAveragine(False)

    def deconvoluted(self, spectrum: Spectrum) -> Spectrum:
        """With peaks at charge 1, and with the ions that were isolated."""
        return spectrum._replace(peaks=self._fragments(spectrum.peaks), ions=self._precursors(spectrum))

    def _fragments(self, peaks: RawPeaks) -> RawPeaks:
        peaks = tidied(peaks)
        groups = self._groups(peaks, level=2)
        sure = np.array([group.getMonoMass() + PROTON for group in groups])
        mz, intensity = _deisotoped(peaks)
        gap = mz[:, None] - sure
        is_known = np.abs(gap - np.rint(gap).clip(-2, 2) * AVERAGE_STEP) < 1e-6 * PPM * sure
        new = np.flatnonzero(~is_known.any(axis=1))
        new = new[np.argsort(-intensity[new], kind="stable")[: max(MOST_MASSES - len(sure), 0)]]
        return RawPeaks(
            np.r_[sure, mz[new]], np.r_[[group.getIntensity() for group in groups], intensity[new]]
        )

    def _precursors(self, spectrum: Spectrum) -> tuple[Ion, ...]:
        mz, charge = spectrum.precursor_mz, max(spectrum.charges, default=0)
        if spectrum.survey is None or not 2 * PROTON < mz < MAX_MZ:
            return ()
        if spectrum.survey is not self._survey:
            self._survey = spectrum.survey
            self._in_survey = list(map(_envelopes_of, self._groups(tidied(spectrum.survey), level=1)))
        low, high = spectrum.isolation_low, spectrum.isolation_high
        if not low < high:
            low, high = mz - USUAL_HALF_WINDOW, mz + USUAL_HALF_WINDOW
        ions = _isolated(self._in_survey, low, high)
        # FLASHDeconv misses a protein that shows only one charge.
        if 0 < charge * mz <= HEAVIEST and all(ion.charge != charge for ion in ions):
            selected = ion_around(*tidied(spectrum.survey), mz, charge)
            ions = [selected, *ions] if selected else ions
        return tuple(ions[:MOST_PRECURSORS])

    def _groups(self, peaks: RawPeaks, level: int) -> list[Any]:
        if self._flash is None or len(peaks.mz) < FEWEST_ISOTOPES:
            return []
        self._flash.performSpectrumDeconvolution(_as_openms(peaks, level), 1, openms().PeakGroup())
        return list(self._flash.getDeconvolvedSpectrum())


def tidied(peaks: RawPeaks) -> RawPeaks:
    """Sorted, finite, above zero and not too many, as OpenMS needs them."""
    mz, intensity = peaks
    kept = np.flatnonzero((mz > 2 * PROTON) & (mz < HEAVIEST) & (intensity > 0) & np.isfinite(intensity))
    kept = kept[np.argsort(intensity[kept], kind="stable")[-MOST_PEAKS:]]
    kept = kept[np.argsort(mz[kept], kind="stable")]
    return RawPeaks(mz[kept].astype(np.float64), intensity[kept].clip(1e-10, 1e15).astype(np.float32))


def _as_openms(peaks: RawPeaks, level: int) -> Any:
    spectrum = openms().MSSpectrum()
    spectrum.set_peaks(tuple(peaks))
    spectrum.setMSLevel(level)
    return spectrum


def _deisotoped(peaks: RawPeaks) -> RawPeaks:
    if len(peaks.mz) < FEWEST_ISOTOPES:
        return RawPeaks(np.empty(0), np.empty(0))
    spectrum = _as_openms(peaks, level=2)
    in_ppm = only_envelopes = to_charge_one = add_up = True
    openms().Deisotoper.deisotopeWithAveragineModel(
        *(spectrum, PPM, in_ppm, MOST_PEAKS, 1, HIGHEST_DEISOTOPED_CHARGE, only_envelopes),
        *(FEWEST_ISOTOPES, MOST_ISOTOPES, to_charge_one, False, False, add_up),
    )
    mz, intensity = spectrum.get_peaks()
    return RawPeaks(mz[mz < HEAVIEST_DEISOTOPED], intensity[mz < HEAVIEST_DEISOTOPED])


def _envelopes_of(group: Any) -> _Envelopes:
    peaks = np.array([(peak.mz, peak.intensity, peak.abs_charge) for peak in group]).reshape(-1, 3)
    return _Envelopes(group.getMonoMass(), group.getQscore(), *peaks.T)


def _isolated(survey: list[_Envelopes], low: float, high: float) -> list[Ion]:
    """The likeliest first. A mass is dropped if a likelier one has most of its peaks, as a harmonic's are."""
    found = []
    for one in survey:
        if one.quality >= LEAST_QUALITY and (inside := (one.mz >= low) & (one.mz <= high)).any():
            found.append((one.intensity[inside].sum() * one.quality**2, one, inside))
    found.sort(key=lambda entry: -entry[0])
    ions, taken = [], np.empty(0)
    for weight, one, inside in found:
        mz, intensity = one.mz[inside], one.intensity[inside]
        if weight >= LEAST_WEIGHT * found[0][0] and intensity @ np.isin(mz, taken) < intensity.sum() / 2:
            ions.append(Ion(one.mass, int(one.charge[inside][intensity.argmax()])))
            taken = np.r_[taken, mz]
    return ions

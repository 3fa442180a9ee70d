"""Measure the MS1 envelopes of a peptide's isotope-labelled forms over one chromatographic peak.

Arrays have an axis for the ions and one for their forms, lightest first; then for isotopes, then for scans.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ionsearch.chemistry.labels import NITROGEN_STEP
from ionsearch.chemistry.masses import ISOTOPE_STEP, PROTON, Tolerance
from ionsearch.core.arrays import Bools, Doubles, Int64s, Records
from ionsearch.core.kernels import kernel
from ionsearch.quant.channel_forms import ENRICHED, Form
from ionsearch.quant.chromatograms import FOOT, ISOTOPES, MOST_EXCESS, Surveys
from ionsearch.spectra.batch import PeakLists
from ionsearch.spectra.envelopes import first_from

# These are guesses.
UNRESOLVED = 0.03  # daltons; isotopes of two forms that are this near are read as one peak
LEAST_SPILL = 1e-3  # of an envelope; a smaller isotope is not sought under another form
LEAST_OWN = 0.2  # of a peak, once the lighter forms' isotopes are taken from it
LEAST_COELUTION = 0.7  # cosine of a form's elution with that of the identified one
LEAST_ISOTOPE_FIT = 0.8  # cosine of its isotopes with those of its formula
LEAST_SCANS = 2  # with both of its tallest isotopes
SECONDS_PER_DEUTERIUM = 1.0  # the most by which a form elutes earlier
IONS_AT_ONCE = 256  # bounds the memory, and changes no value

STEPS = np.arange(-24, 24)  # of an envelope, from the monoisotopic peak; only 15N reaches below that
_STEP_MASSES = STEPS * np.where(STEPS < 0, NITROGEN_STEP, ISOTOPE_STEP)
_ABUNDANCES = {
    "C": (0.9893, 0.0107),
    "H": (0.999885, 0.000115),
    "N": (0.99636, 0.00364),
    "O": (0.99757, 0.00038, 0.00205),
    "S": (0.9499, 0.0075, 0.0425, 0, 0.0001),
}


class Envelopes(NamedTuple):
    mass: Doubles  # [ion, form]: monoisotopic, as the run would measure it
    shares: Doubles  # [ion, form, STEPS]
    deuteriums: Doubles  # [ion, form]
    charge: Int64s  # [ion]

    def take(self, ions: np.ndarray) -> "Envelopes":
        return Envelopes(self.mass[ions], self.shares[ions], self.deuteriums[ions], self.charge[ions])


class _Isotopes(NamedTuple):
    """Those that are read, the tallest first."""

    low: Doubles  # [ion, form, isotope]: the masses between which peaks are summed
    high: Doubles
    shares: Doubles
    spill: Doubles  # [ion, form, isotope, other form]: the share of a lighter form that lies there too


def envelopes_of(forms: Sequence[Sequence[Form]], charge: Int64s, enrichment: float, ppm: float) -> Envelopes:
    """`enrichment` is the share of 15N in the nitrogen that a 15N label replaces."""

    def counts(symbol: str) -> Doubles:
        return np.array([[max(form.atoms.get(symbol, 0), 0) for form in ion] for ion in forms], float)

    # The envelope is a convolution over the atoms, and so a product of their Fourier transforms.
    waves = {symbol: np.fft.rfft(shares, len(STEPS)) for symbol, shares in _ABUNDANCES.items()}
    waves[ENRICHED] = np.fft.rfft(enrichment * (STEPS[0] == STEPS) + (1 - enrichment) * (STEPS[-1] == STEPS))
    logs = sum(counts(symbol)[..., None] * np.log(wave) for symbol, wave in waves.items())
    shares = np.roll(np.fft.irfft(np.exp(logs)), -STEPS[0], axis=2).clip(0)
    mass = np.array([[form.mass for form in ion] for ion in forms]) * (1 + 1e-6 * ppm)
    return Envelopes(mass, shares, counts("2H"), charge)


def form_areas(
    surveys: Surveys, envelopes: Envelopes, identified: Int64s, peaks: Records, tolerance: Tolerance
) -> Doubles:
    """The area of each form's whole envelope, or 0. `peaks` are those of the forms `identified`."""
    areas = np.zeros(envelopes.mass.shape)
    cycle = max(float(np.median(surveys.duration)), 1e-3)
    by_width = np.argsort(peaks["last"] - peaks["first"], kind="stable")
    for start in range(0, len(by_width), IONS_AT_ONCE):
        ions = by_width[start : start + IONS_AT_ONCE]
        areas[ions] = _areas(surveys, envelopes.take(ions), identified[ions], peaks[ions], tolerance, cycle)
    return areas


def step_heights(
    surveys: Surveys, mass: Doubles, charge: Int64s, peaks: Records, steps: Int64s, tolerance: Tolerance
) -> Doubles:
    """[ion, step, scan]: the isotopes at those of STEPS, over each ion's peak."""
    masses = mass[:, None] + _STEP_MASSES[steps - STEPS[0]]
    scans = peaks["first"][:, None] + np.arange((peaks["last"] - peaks["first"]).max() + 1)
    return _heights(
        surveys, masses, masses, charge, np.where(scans <= peaks["last"][:, None], scans, -1), tolerance
    )


def _areas(
    surveys: Surveys, envelopes: Envelopes, own: Int64s, peaks: Records, tolerance: Tolerance, cycle: float
) -> Doubles:
    ion, isotopes = np.arange(len(own)), _isotopes_of(envelopes)
    extra = envelopes.deuteriums - envelopes.deuteriums[ion, own, None]
    reach = np.ceil(2 * np.abs(extra) * SECONDS_PER_DEUTERIUM / cycle)  # in half scans
    margin, width = math.ceil(reach.max() / 2), (peaks["last"] - peaks["first"]).max() + 1
    scans = peaks["first"][:, None] + np.arange(-margin, width + margin)
    heights = _heights(surveys, isotopes.low, isotopes.high, envelopes.charge, scans, tolerance)
    amounts = _without_spill(heights, isotopes)

    inner = slice(margin, margin + width)
    profile = _elution(amounts[ion, own], isotopes.shares[ion, own])[:, inner]
    profile *= scans[:, inner] <= peaks["last"][:, None]
    profile *= profile >= FOOT * profile.max(axis=1, keepdims=True)
    area = (profile * surveys.duration.take(scans[:, inner], mode="clip")).sum(axis=1)

    areas, reference = np.zeros(extra.shape), amounts[ion, own][..., inner]
    for form, shares in enumerate(isotopes.shares.swapaxes(0, 1)):
        shifts = -np.sign(extra[:, form]) * reach[:, form]
        moved, coelution = _aligned(amounts[:, form], shares, profile, shifts, margin)
        is_seen = (coelution >= LEAST_COELUTION) & _has_isotopes(moved, shares, profile)
        weights = np.minimum(shares, isotopes.shares[ion, own])[..., None] * profile[:, None]
        areas[:, form] = area * np.where(own == form, 1, is_seen * median_ratio(moved, reference, weights))
    return areas


def median_ratio(above: Doubles, below: Doubles, weights: Doubles) -> Doubles:
    """Of each ion, over the peaks that both have; 0 with none.

    A weak form loses its tails and small isotopes in the noise, so a ratio of sums would overstate a change.
    """
    is_pair = (above > 0) & (below > 0)
    ratios = (is_pair * above / np.where(is_pair, below, 1)).reshape(len(above), -1)
    order = np.argsort(ratios, axis=1, kind="stable")
    passed = np.take_along_axis((weights * is_pair).reshape(ratios.shape), order, axis=1).cumsum(axis=1)
    ion, middle = np.arange(len(above)), (passed >= passed[:, -1:] / 2).argmax(axis=1)
    return ratios[ion, order[ion, middle]] * (passed[:, -1] > 0)


def _isotopes_of(envelopes: Envelopes) -> _Isotopes:
    mass, forms = envelopes.mass, envelopes.mass.shape[1]
    masses = mass[..., None] + _STEP_MASSES
    # What lies under the next form is not read, so each form need only be freed from the lighter ones.
    next_mass = np.column_stack([mass[:, 1:], np.full(len(mass), np.inf)])
    free = envelopes.shares * (masses < next_mass[..., None] - 0.5)
    tallest = np.argsort(-free, axis=2, kind="stable")[..., :ISOTOPES]
    read = np.take_along_axis(masses, tallest, axis=2)
    low, high, spill = read, read, np.zeros((*read.shape, forms))
    for other in range(forms - 1):
        step = np.rint((read - mass[:, other, None, None]) / ISOTOPE_STEP).astype(int)
        there = np.arange(len(mass))[:, None, None], other, step.clip(STEPS[0], STEPS[-1]) - STEPS[0]
        is_under = (np.abs(masses[there] - read) < UNRESOLVED) & (envelopes.shares[there] > LEAST_SPILL)
        is_under[:, : other + 1] = False
        spill[..., other] = is_under * envelopes.shares[there]
        under = np.where(is_under, masses[there], read)
        low, high = np.minimum(low, under), np.maximum(high, under)
    return _Isotopes(low, high, np.take_along_axis(free, tallest, axis=2).clip(1e-9), spill)


def _heights(
    surveys: Surveys, low: Doubles, high: Doubles, charge: Int64s, scans: Int64s, tolerance: Tolerance
) -> Doubles:
    """With the axes of the masses `low` and `high`, and one more for each ion's `scans`."""
    low_mz, high_mz = (mass.reshape(len(charge), -1) / charge[:, None] + PROTON for mass in (low, high))
    width, heights = tolerance.da + tolerance.ppm * 1e-6 * low_mz, np.zeros((*low_mz.shape, scans.shape[1]))
    _sum_windows(heights, surveys.peaks, low_mz - width, high_mz + width, scans)
    return heights.reshape(*low.shape, -1)


@kernel
def _sum_windows(heights: Doubles, peaks: PeakLists, low: Doubles, high: Doubles, scans: Int64s) -> None:
    for ion in range(len(scans)):
        for place, scan in enumerate(scans[ion]):
            if not 0 <= scan < len(peaks.offsets) - 1:
                continue
            end = peaks.offsets[scan + 1]
            for window in range(low.shape[1]):
                for peak in range(first_from(peaks.mz, peaks.offsets[scan], end, low[ion, window]), end):
                    if peaks.mz[peak] > high[ion, window]:
                        break
                    heights[ion, window, place] += peaks.intensity[peak]


def _without_spill(heights: Doubles, isotopes: _Isotopes) -> Doubles:
    """What each peak says that its form's whole envelope holds in that scan."""
    amounts, elutions = np.zeros(heights.shape), np.zeros(heights[:, :, 0].shape)
    for form, shares in enumerate(isotopes.shares.swapaxes(0, 1)):
        own = heights[:, form] - isotopes.spill[:, form] @ elutions
        amounts[:, form] = np.where(own > LEAST_OWN * heights[:, form], own, 0) / shares[..., None]
        elutions[:, form] = _elution(amounts[:, form], shares)
    return amounts


def _elution(amounts: Doubles, shares: Doubles) -> Doubles:
    """[ion, scan]: one form's amount, by the isotopes that are seen."""
    weights = shares[..., None] * (amounts > 0)
    return (np.minimum(amounts, MOST_EXCESS * amounts[:, :1]) * weights).sum(axis=1) / weights.sum(
        axis=1
    ).clip(1e-30)


def _aligned(
    amounts: Doubles, shares: Doubles, profile: Doubles, reach: Doubles, margin: int
) -> tuple[Doubles, Doubles]:
    """One form, moved by up to `reach` half scans to where it best follows `profile`; and that cosine."""
    halves = np.repeat(amounts, 2, axis=2)
    halves[..., 1:-1:2] = np.sqrt(amounts[..., :-1] * amounts[..., 1:])
    elution, places = _elution(halves, shares), 2 * (margin + np.arange(profile.shape[1]))
    shifts = np.array(sorted(range(-2 * margin, 2 * margin + 1), key=abs))
    cosines = np.column_stack(
        [_cosine(elution[:, places + shift] * (profile > 0), profile) for shift in shifts]
    )
    cosines *= (shifts * reach[:, None] >= 0) & (np.abs(shifts) <= np.abs(reach[:, None]))
    best = shifts[cosines.argmax(axis=1)]
    return np.take_along_axis(halves, (places + best[:, None])[:, None], axis=2), cosines.max(axis=1)


def _has_isotopes(amounts: Doubles, shares: Doubles, profile: Doubles) -> Bools:
    is_whole = (amounts[:, :2] > 0).all(axis=1) & (profile > 0)
    seen = (amounts * (profile * is_whole)[:, None]).sum(axis=2) * shares
    return (is_whole.sum(axis=1) >= LEAST_SCANS) & (_cosine(seen, shares) >= LEAST_ISOTOPE_FIT)


def _cosine(one: Doubles, other: Doubles) -> Doubles:
    return (one * other).sum(axis=1) / np.sqrt((one**2).sum(axis=1) * (other**2).sum(axis=1)).clip(1e-30)

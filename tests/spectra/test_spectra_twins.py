"""The kernels that prepare spectra, against slow, plain versions."""

import math
from itertools import pairwise

import numpy as np
import pytest

from ionsearch.chemistry.masses import ISOTOPE_STEP, PROTON, Tolerance
from ionsearch.spectra import envelopes, ions
from ionsearch.spectra.batch import PeakLists, Precursors

TOLERANCES = [
    Tolerance(ppm=20.0),
    Tolerance(ppm=100.0),
    Tolerance(da=0.5),
]  # 100 ppm resolves light ions only


def poisson(mean, count):
    return np.array([mean**heavy / math.factorial(heavy) for heavy in range(count)])


def random_peaks(random, spectra, clusters, low, high):
    """Isotope clusters of one to eight peaks, with errors of mass and height."""
    mz, height = [[] for _ in range(spectra)], [[] for _ in range(spectra)]
    for spectrum in np.repeat(np.arange(spectra), clusters):
        first, charge, count = random.uniform(low, high), random.integers(1, 7), random.integers(1, 9)
        mz[spectrum].extend(
            (first + np.arange(count) * ISOTOPE_STEP / charge) * random.normal(1, 4e-6, count)
        )
        shape = poisson(first * charge / 1800, count) * random.lognormal(0, 0.3, count)
        height[spectrum].extend(random.lognormal(5, 1) * shape)
    return PeakLists.from_arrays(mz, height)


def width_at(tolerance, mass):
    return tolerance.da + tolerance.ppm * 1e-6 * max(mass, ions.LIGHTEST_MEASURED)


def plain_deisotope(mz, intensity, top_charge, tolerance):
    """From the lightest peak up, each takes the run of isotopes of the highest charge that has one."""
    height, charge = intensity.astype(float), np.zeros(len(mz), int)

    def isotopes(first, z, width):
        run = [first]
        for step in range(1, ions.MAX_ISOTOPES + 1):
            last = run[-1]
            is_near = abs(mz - mz[last] - ISOTOPE_STEP / z) <= min(width, 0.25)
            is_low = intensity < intensity[last] * (0.25 + 2.5 * mz[last] * z / 1800 / step)
            if not (fitting := np.flatnonzero(is_near & is_low & (height > 0)).tolist()):
                break
            run.append(fitting[0])
        return run[1:]

    for first in range(len(mz)):
        width = width_at(tolerance, mz[first])
        highest = min(top_charge, ions.MAX_FRAGMENT_CHARGE) if width < ions.RESOLVED_WIDTH else 1
        for z in range(highest, 0, -1):
            if height[first] and (run := isotopes(first, z, width)):
                height[first], height[run], charge[first] = height[first] + height[run].sum(), 0, z
                break
    return height, charge


def plain_ions(mz, height, charge, top_charge, precursor_mz, tolerance):
    """(mass, intensity, weight, charge, peak) of each ion, by mass."""
    height = np.where([abs(one - precursor_mz) < width_at(tolerance, one) for one in mz], 0, height)
    found = []
    for peak in np.flatnonzero(height):
        rank = 1 + (height[abs(mz - mz[peak]) <= ions.RANK_WINDOW] > height[peak]).sum()
        if charge[peak] and width_at(tolerance, mz[peak]) < ions.RESOLVED_WIDTH:
            costs = {int(charge[peak]): 0}
        else:
            costs = {1: 0} if top_charge == 1 else {1: 0, 2: 2.5 if top_charge == 2 else 1}
        for z, cost in costs.items():
            mass = (mz[peak] - PROTON) * z + PROTON
            crowded = min(8 * width_at(tolerance, mass), 1) + 1.5 * math.exp((150 - mass) / 90)
            weight = math.log1p(0.2 * 2 * ions.RANK_WINDOW / (rank * crowded)) - cost
            if rank <= ions.MAX_RANK and weight >= ions.MIN_WEIGHT and mass < ions.MAX_ION_MASS:
                found.append((mass, height[peak] / height.sum(), weight, z, peak))
    return sorted(found)


def cleaned(tolerance):
    """Spectra of charge 1 to 5, from sparse to crowded. One peak of each is its precursor."""
    peaks = random_peaks(np.random.default_rng(0), 5, [30, 100, 250, 60, 150], 100, 2400)
    charge = np.arange(1, 6)
    precursors = Precursors(np.arange(5), charge, (peaks.mz[peaks.offsets[:-1]] - PROTON) * charge)
    return ions.clean_peaks(peaks, precursors, tolerance)


@pytest.mark.parametrize("tolerance", TOLERANCES, ids=str)
def test_deisotoping_agrees_with_a_plain_one(tolerance):
    raw, height, charge, top_charge, _ = cleaned(tolerance)
    for spectrum, (start, end) in enumerate(pairwise(raw.offsets)):
        expected = plain_deisotope(
            raw.mz[start:end], raw.intensity[start:end], top_charge[spectrum], tolerance
        )
        np.testing.assert_allclose(height[start:end], expected[0], rtol=1e-5)
        np.testing.assert_array_equal(charge[start:end], expected[1])
    assert charge.max() == (1 if tolerance.da else ions.MAX_FRAGMENT_CHARGE)


@pytest.mark.parametrize("tolerance", TOLERANCES, ids=str)
def test_ions_are_weighed_as_by_a_plain_count_of_taller_neighbours(tolerance):
    peaks = cleaned(tolerance)
    expected = [
        plain_ions(
            *(field[start:end] for field in (peaks.raw.mz, peaks.height, peaks.charge)),
            peaks.top_charge[spectrum],
            peaks.precursor_mz[spectrum],
            tolerance,
        )
        for spectrum, (start, end) in enumerate(pairwise(peaks.raw.offsets))
    ]
    *fields, offsets = ions.ions_of(peaks, tolerance)
    assert np.diff(offsets).tolist() == list(map(len, expected))
    np.testing.assert_allclose(np.column_stack(fields), np.concatenate(expected), rtol=1e-5)


class PlainSurvey:
    """The MS1 peaks around one isolation window."""

    def __init__(self, windows, spectrum):
        survey = windows.surveys.take(windows.survey_of[[spectrum]])
        low, high = windows.low[spectrum], windows.high[spectrum]
        around = (survey.mz >= low - envelopes.MARGIN) & (survey.mz < high + envelopes.MARGIN)
        self.mz, self.left = survey.mz[around], survey.intensity[around]
        self.is_inside = (self.mz >= low) & (self.mz <= high)
        self.total = self.left[self.is_inside].sum(dtype=float) + 1e-9

    def peak_at(self, mz):
        near = np.flatnonzero(abs(self.mz - mz) <= envelopes.SURVEY_PPM * 1e-6 * mz)
        return max(near, key=self.left.__getitem__, default=None)

    def envelope(self, mz, charge):
        """Its fit, its purity, and how much of each peak is its own."""
        below, *peaks = (self.peak_at(mz + n * ISOTOPE_STEP / charge) for n in range(-1, envelopes.ISOTOPES))
        seen = np.array([0 if peak is None else self.left[peak] for peak in (below, *peaks)], float)
        mean = mz * charge / envelopes.DALTONS_PER_HEAVY_ATOM
        shape = poisson(mean, envelopes.ISOTOPES)
        tall = shape[(np.arange(len(shape)) <= mean) | (shape >= 0.08)]
        expected, seen = np.r_[0, tall], seen[: 1 + len(tall)]
        fit = expected @ seen / math.sqrt((expected @ expected) * (seen @ seen + 1e-9))
        own = np.zeros(len(self.mz))
        for peak, height in zip(peaks, shape * (expected @ seen) / (expected @ expected), strict=True):
            if peak is not None:
                own[peak] = min(self.left[peak], 1.5 * height)
        return fit, own[self.is_inside].sum() / self.total, own

    def take_best(self):
        """(mz, charge, fit, purity) of the best envelope, whose peaks are then subtracted."""
        found = []
        for mz in self.mz[self.left > 0]:
            for charge in range(1, envelopes.TOP_CHARGE + 1):
                second = self.peak_at(mz + ISOTOPE_STEP / charge)
                if second is not None and self.left[second] > 0:
                    fit, purity, own = self.envelope(mz, charge)
                    if fit >= envelopes.LEAST_FIT and purity > envelopes.LEAST_PURITY:
                        found.append((purity * fit**8, (mz, charge, fit, purity), own))
        if not found:
            return 0, 0, 0, 0
        _, best, own = max(found, key=lambda one: one[0])
        self.left -= own
        return best


@pytest.fixture(scope="module")
def windows():
    """Narrow and wide ones in three crowded MS1 scans. The last spectrum has no MS1."""
    random = np.random.default_rng(1)
    low = random.uniform(800, 825, 25)
    surveys = random_peaks(random, 3, [15, 40, 60], 800, 830)
    return envelopes.Windows(surveys, np.r_[np.arange(24) % 3, -1], low, low + random.uniform(1, 5, 25))


def test_envelopes_are_those_that_trying_every_peak_and_charge_finds(windows):
    *found, without_survey = envelopes.find_envelopes(windows)
    for spectrum, ours in enumerate(found):
        survey = PlainSurvey(windows, spectrum)
        np.testing.assert_allclose(ours.tolist(), [survey.take_best() for _ in ours], rtol=1e-5)
    assert {np.count_nonzero(ours["charge"]) for ours in found} >= {1, envelopes.MOST_ENVELOPES}
    assert not without_survey["charge"].any()


def test_a_stated_ion_is_measured_as_by_a_plain_cosine(windows):
    for spectrum in range(8):
        survey = PlainSurvey(windows, spectrum)
        mz = np.r_[survey.mz, windows.low[spectrum]]
        charge = 1 + np.arange(len(mz)) % envelopes.TOP_CHARGE
        measured = envelopes.measure_envelopes(windows, np.full(len(mz), spectrum), mz, charge)
        expected = [survey.envelope(*ion)[:2] for ion in zip(mz, charge, strict=True)]
        np.testing.assert_allclose(measured[["fit", "purity"]].tolist(), expected, rtol=1e-5)
    assert np.isnan(envelopes.measure_envelopes(windows, np.array([24]), mz[:1], charge[:1])["fit"]).all()

import numpy as np
import pytest

import ionsearch
from ionsearch.chemistry.masses import ISOTOPE_STEP, Tolerance
from ionsearch.quant.alignment import align, normalise_along_gradient
from ionsearch.quant.chromatograms import QUERY, Spreads, Surveys, find_peaks
from ionsearch.quant.transfers import find_transfers, transfer_q_values
from ionsearch.spectra.batch import PeakLists

TIME = np.arange(0, 600, 1.5)
TOLERANCE = Tolerance(ppm=10.0)


def isotopes(mz):
    heavy = 2 * mz / 1800
    return np.array([heavy**0, heavy, heavy**2 / 2])


def surveys_of(ions, rng=None):
    """Doubly charged ions, each as m/z, apex and height, in Gaussian peaks of 4 s."""
    mz, apex, height = np.array(ions, float).T
    heights = height * np.exp(-0.5 * ((TIME[:, None] - apex) / 4) ** 2)
    places = (mz + np.arange(3)[:, None] * ISOTOPE_STEP / 2).ravel()
    scans = [(isotopes(mz) * row * (row > 1e-4 * height)).ravel() for row in heights]
    errors = [rng.normal(0, 2e-6, len(places)) if rng else 0 for _ in scans]
    return Surveys(PeakLists.from_arrays([places * (1 + e) for e in errors], scans), TIME, np.gradient(TIME))


def queries_of(mz, time):
    queries = np.zeros(len(mz), QUERY)
    queries["mz"], queries["charge"], queries["time"] = mz, 2, time
    return queries


def test_an_area_is_the_integral_of_the_peak_that_holds_the_spectrum():
    surveys = surveys_of([(600, 100, 1e6), (600, 130, 5e6), (600.02, 100, 9e9)])
    peaks = find_peaks(surveys, queries_of([600] * 4, [95, 107, 128, 300]), TOLERANCE, Spreads())
    integral = 4 * np.sqrt(2 * np.pi) * isotopes(600).sum()
    assert peaks["area"] == pytest.approx(integral * np.array([1e6, 1e6, 5e6, 0]), rel=0.01)
    assert peaks["apex"][:3] == pytest.approx([100, 100, 130], abs=1)
    assert peaks["fit"][:3] == pytest.approx(1, abs=1e-3)


def test_transfers_keep_their_error_rate_in_a_crowded_run():
    rng = np.random.default_rng(0)

    def ions(count):
        mz = (rng.integers(900, 1300, count) * 1.000495 + rng.normal(0, 0.04, count)) / 2
        return np.column_stack([mz, rng.uniform(30, 570, count), rng.lognormal(12, 1, count)])

    present, absent = ions(6000), ions(3000)
    wanted = np.concatenate([present[:1000], absent])
    queries = queries_of(wanted[:, 0], wanted[:, 1] + rng.normal(0, 5, len(wanted)))
    nothing = np.empty(0), np.empty(0)
    peaks, is_decoy = find_transfers(surveys_of(present, rng), queries, nothing, TOLERANCE, Spreads(1.0, 5.0))
    is_found = peaks["area"] > 0
    q = transfer_q_values(peaks["score"][is_found], is_decoy[is_found], np.zeros(is_found.sum()))
    accepted = np.flatnonzero(is_found)[(q <= 0.05) & ~is_decoy[is_found]]
    assert (np.flatnonzero(is_found & ~is_decoy) >= 1000).mean() > 0.15  # so the threshold has work to do
    assert len(accepted) > 500 and (accepted >= 1000).mean() < 0.07


def test_a_peak_that_the_run_identified_is_not_transferred():
    surveys, queries = surveys_of([(600, 99, 1e6)]), queries_of([600], [101])
    areas = [
        find_transfers(surveys, queries, (np.array([mz]), np.array([99.0])), TOLERANCE, Spreads())[0]["area"][
            0
        ]
        for mz in (600.001, 700)
    ]
    assert areas[0] == 0 < areas[1]


def test_runs_are_aligned_through_each_other_and_a_stranger_is_not():
    true = np.random.default_rng(0).uniform(0, 3600, 900)
    full = np.column_stack([true, 1.05 * true + 40, true + 60 * np.sin(true / 600), true])
    apexes, third = full.copy(), np.arange(900) % 3
    apexes[third == 0, 0] = apexes[third != 0, 2] = apexes[5:, 3] = np.nan  # the first and third share none
    expected, spread = align(apexes)
    assert np.quantile(np.abs(expected - full)[:, :3], 0.95) < 5
    assert np.isnan(expected[:, 3]).all() and np.isnan(spread).tolist() == [False, False, False, True]


def test_a_drift_along_the_gradient_goes_and_a_change_stays():
    rng = np.random.default_rng(0)
    time, level, is_changed = rng.uniform(0, 3600, 3000), rng.normal(20, 2, 3000), np.arange(3000) < 300
    logs = np.column_stack([level, level + 1 + np.sin(time / 900) + 2 * is_changed])
    ratios = np.diff(normalise_along_gradient(logs, np.column_stack([time, time])))[:, 0]
    assert np.quantile(np.abs(ratios - 2 * is_changed), 0.95) < 0.1


def test_spectra_without_ms1_are_refused(simulated):
    with pytest.raises(ionsearch.InputError, match=r"run\.mgf: has no MS1"):
        ionsearch.quantify(simulated.out)

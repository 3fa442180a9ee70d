"""Co-eluting peptides, and what MS1 says about the precursors."""

import numpy as np
import pytest
from ideal import PROTON, WATER, fragments, mgf_entry, residue_masses, search_text, sure_winners

from ionsearch.chemistry.masses import ISOTOPE_STEP
from ionsearch.spectra.batch import PeakLists, SpectrumBatch
from ionsearch.spectra.envelopes import find_envelopes, measure_envelopes, windows_of

FIRST, SECOND, TRIPLY_CHARGED = "QTAYHNFLEGK", "VDWSTPAGLYSR", "AMPEGSDFTYLVNAGHEK"
PROTEIN = f"GGK{FIRST}{SECOND}{TRIPLY_CHARGED}"


def mz_of(peptide, charge=2):
    return (residue_masses(peptide).sum() + WATER) / charge + PROTON


def envelope(mz, charge, height):
    heavy = mz * charge / 1800
    return {
        mz + n * ISOTOPE_STEP / charge: height * share for n, share in enumerate([1, heavy, heavy**2 / 2])
    }


def batch_of(fragment_mz, picked, survey, charge=2, half_window=1.5):
    batch = SpectrumBatch.from_arrays([fragment_mz], [np.full(len(fragment_mz), 100.0)], picked, charge)
    return batch._replace(
        surveys=PeakLists.from_arrays([list(survey)], [list(survey.values())]),
        survey_of=np.array([0]),
        isolation_low=np.array([picked - half_window]),
        isolation_high=np.array([picked + half_window]),
    )


def winners(batch):
    return sure_winners(batch, PROTEIN, passes=3)


def test_overlapping_envelopes_are_told_apart():
    survey = envelope(600.30, 2, 1000) | envelope(600.15, 3, 300) | {601.0: 40}
    windows = windows_of(batch_of([200.0], 600.3, survey))
    [found] = find_envelopes(windows)
    assert [(round(one["mz"], 2), one["charge"]) for one in found] == [
        (600.3, 2),
        (600.15, 3),
        (0, 0),
        (0, 0),
    ]
    assert found["purity"][0] == pytest.approx(sum(envelope(600.30, 2, 1000).values()) / sum(survey.values()))

    one_too_high = 600.3 + ISOTOPE_STEP / 2
    fit = measure_envelopes(windows, np.zeros(3, int), np.array([600.3, one_too_high, 599.0]), np.full(3, 2))[
        "fit"
    ]
    assert fit[0] > 0.99 and fit[1] < 0.7 and fit[2] == 0


def test_an_isotope_error_is_corrected_and_not_called_deamidation():
    # Only the last y ions and the first b ions are seen, so the fragments cannot tell the two apart,
    # and the picked peak is measured halfway between the isotope and the deamidated mass.
    b, y = fragments(FIRST)
    mono = mz_of(FIRST)
    picked = mono + ISOTOPE_STEP / 2 - 0.006
    [match] = winners(batch_of([*b[:5], *y[5:]], picked, envelope(mono, 2, 1000))).iter_rows(named=True)
    assert (match["peptidoform"], match["match_type"]) == (FIRST, "exact")
    assert match["precursor_mz"] == pytest.approx(mono)


def test_a_precursor_that_only_lies_near_its_peak_is_corrected():
    form = "QTAY[Phospho]HNFLEGK"
    batch = batch_of(np.concatenate(fragments(form)), mz_of(form) + 0.03, envelope(mz_of(form), 2, 1000))
    assert winners(batch).select("peptidoform", "precursor_mz").rows() == [(form, pytest.approx(mz_of(form)))]


def test_an_exact_precursor_that_ms1_does_not_show_is_not_replaced_by_a_neighbour():
    form = "QTAY[Phospho]HNFLEGK"
    batch = batch_of(np.concatenate(fragments(form)), mz_of(form), envelope(mz_of(form) - 1.05, 2, 1000))
    assert winners(batch).select("peptidoform", "precursor_mz").rows() == [(form, pytest.approx(mz_of(form)))]


def test_a_wrong_charge_is_corrected():
    mono = mz_of(TRIPLY_CHARGED, 3)
    batch = batch_of(np.concatenate(fragments(TRIPLY_CHARGED)), mono, envelope(mono, 3, 1000), charge=2)
    assert winners(batch).select("peptide", "charge", "match_type").rows() == [(TRIPLY_CHARGED, 3, "exact")]


def test_a_co_isolated_peptide_is_not_called_a_modification():
    picked, neighbour = mz_of(SECOND) + 21.98194 / 2, mz_of(SECOND)  # as far apart as a sodium adduct
    survey = envelope(picked, 2, 1000) | envelope(neighbour, 2, 500)
    for seen, match_type in (envelope(picked, 2, 1000), "unlocalised"), (survey, "exact"):
        batch = batch_of(np.concatenate(fragments(SECOND)), picked, seen, half_window=12)
        assert winners(batch)["match_type"].to_list() == [match_type]


def mixed(first, *others):
    extra = "".join(f"{mz:.5f} 150\n" for other in others for mz in np.concatenate(fragments(other)))
    return mgf_entry(first).replace("END IONS", f"{extra}END IONS")


def test_a_second_peptide_is_found_without_ms1_even_at_another_charge(tmp_path):
    assert abs(mz_of(FIRST) - mz_of(TRIPLY_CHARGED, 3)) < 2.5
    found = search_text(tmp_path, mixed(FIRST, TRIPLY_CHARGED), f">P\n{PROTEIN}\n").psms
    assert found["rank"].to_list() == [1, 2]
    assert set(found.select("peptide", "charge").rows()) == {(FIRST, 2), (TRIPLY_CHARGED, 3)}
    assert (
        search_text(tmp_path, mixed(FIRST, TRIPLY_CHARGED), f">P\n{PROTEIN}\n", max_rank=1).psms.height == 1
    )


def test_no_peak_counts_for_two_peptides(tmp_path):
    twin = FIRST[:3] + FIRST[4] + FIRST[3] + FIRST[5:]  # all its ions but two are those of the first
    noise = "".join(f"{mz} 20\n" for mz in np.arange(205.5, 1200, 31.7))
    spectrum = mixed(FIRST).replace("END IONS", f"{noise}END IONS")
    assert search_text(tmp_path, spectrum, f">P\n{PROTEIN}{twin}\n").psms["peptide"].to_list() == [FIRST]

"""Calibration, tolerances and priors that a search takes from its own matches."""

import re

import numpy as np
import polars as pl
import pytest
from ideal import fragments, mgf_entry, search_text, unimod

from ionsearch.chemistry.alphabet import Alphabet
from ionsearch.chemistry.masses import RESIDUES
from ionsearch.chemistry.unimod import Position
from ionsearch.evaluation.simulation import Plant, compare, simulate
from ionsearch.matching.peptides.scans.variable import frequent_offsets
from ionsearch.matching.peptides.shifts.priors import DISCOUNT, learn_end_priors, learn_priors
from ionsearch.matching.peptides.shifts.records import FORM, packed
from ionsearch.matching.peptides.shifts.table import NO_ENTRY, tabulate_shifts
from ionsearch.matching.scoring.known_shifts import unexpected_shifts
from ionsearch.spectra.calibration import fit_drift


def with_errors(mgf, precursor, fragment):
    mgf = re.sub(r"(?<=PEPMASS=)[\d.]+", lambda found: f"{precursor(float(found[0])):.5f}", mgf)
    return re.sub(r"(?m)^[\d.]+(?= )", lambda found: f"{fragment(float(found[0])):.5f}", mgf)


def test_drift_follows_mz_and_time_and_ignores_wild_errors():
    rng = np.random.default_rng(0)
    mz, time = rng.uniform(400, 1200, 2000), rng.uniform(0, 3600, 2000)
    true = 3 + (mz - 800) / 100 + 4 * np.sin(time / 1000)
    seen = np.where(rng.random(2000) < 0.05, rng.uniform(-20, 20, 2000), true + rng.normal(0, 1, 2000))
    assert np.median(np.abs(fit_drift(mz, time, seen, 40).ppm(mz, time) - true)) < 0.4
    assert fit_drift(mz, time * np.nan, seen, 40).ppm(mz, time * np.nan).mean() == pytest.approx(
        true.mean(), abs=1
    )


def test_a_badly_calibrated_run_is_corrected_unless_the_user_sets_the_tolerances(tmp_path):
    sample = simulate([Plant("plain", 300)])
    mgf = with_errors(sample.mgf, lambda mz: mz * (1 + 35e-6), lambda mz: mz * (1 - 30e-6))
    result = search_text(tmp_path, mgf, sample.fasta)
    assert result.summary["match_types"]["exact"] > 290
    assert result.psms["mass_shift"].abs().median() < 0.004
    assert float(result.summary["runs"][0]["precursor_tol"].removesuffix("ppm")) < 30

    [run] = search_text(tmp_path, mgf, sample.fasta, precursor_tol="50ppm", fragment_tol="45ppm").summary[
        "runs"
    ]
    assert (run["precursor_tol"], run["fragment_tol"]) == ("50ppm", "45ppm")


@pytest.mark.parametrize("closed", [True, False])
def test_ion_trap_fragments_get_a_tolerance_in_daltons_and_a_notice(tmp_path, closed):
    rng, sample = np.random.default_rng(0), simulate([Plant("plain", 300)])
    mgf = with_errors(sample.mgf, lambda mz: mz, lambda mz: mz + rng.normal(0.05, 0.1))
    result = search_text(tmp_path, mgf, sample.fasta, closed=closed)
    assert result.summary["runs"][0]["fragment_tol"].endswith("Da")
    assert any("ion trap" in notice for notice in result.summary["notices"])
    assert compare(sample.truth, result.psms)["right_peptide"].sum() > 280


def test_daltons_in_place_of_ppm_get_a_notice(tmp_path):
    spectrum, fasta = mgf_entry("LVNEGWSAFTDGR"), ">P\nKLVNEGWSAFTDGR\n"
    for tolerance, is_told in ("20Da", True), ("20ppm", False), ("0.5Da", False):
        notices = search_text(tmp_path, spectrum, fasta, fragment_tol=tolerance).summary["notices"]
        assert any("ppm meant?" in notice for notice in notices) == is_told


def test_a_prior_is_raised_only_for_the_folds_that_did_not_show_it():
    shifts = tabulate_shifts(unexpected_shifts(unimod(), Alphabet([], []), -150, 500), 0)

    def nitro(table):
        is_real = ~table.arrays.groups["is_decoy"][table.arrays.entries["group"]]
        known = {entry: table.entry(entry) for entry in np.flatnonzero(is_real)}
        return next(entry for entry, one in known.items() if (one.name, one.site.residue) == ("Nitro", "Y"))

    hashes, forms = np.arange(300), np.zeros(300, FORM)
    forms["entry"], forms["site"] = NO_ENTRY, 4
    forms["entry"][(hashes % 3 == 0) & (hashes < 90), 0] = nitro(shifts)
    confident = pl.DataFrame({"peptide_hash": hashes, "form": packed(forms), "peptide": "PEPTYDEK"})
    learned = learn_priors(shifts, confident, 650)
    before, after = (table.arrays.entries[nitro(table)] for table in (shifts, learned))
    assert after["prior"][0] == before["prior"][0]
    assert np.exp(after["prior"][1:]) == pytest.approx((30 - DISCOUNT) / 200)
    assert learned.arrays.groups[after["group"]]["is_frequent"].tolist() == [False, True, True]
    assert not len(frequent_offsets(learned).records)

    forms["entry"][:90, 0] = nitro(shifts)
    learned = learn_priors(shifts, confident.with_columns(form=pl.Series(packed(forms))), 650)
    [offset] = frequent_offsets(learned).records
    assert offset["mass"] == pytest.approx(44.985078)
    assert offset["residues"][0, Position.ANYWHERE] == sum(1 << RESIDUES.index(one) for one in "FWY")


def test_many_unnamed_shifts_make_any_other_likelier():
    shifts = tabulate_shifts(unexpected_shifts(unimod(), Alphabet([], []), -150, 500), 0)

    def unnamed(table):
        return table.arrays.groups["first"][table.arrays.unnamed]

    forms = np.zeros(300, FORM)
    forms["entry"], forms["free_mass"] = NO_ENTRY, 100 + np.arange(300)
    forms["entry"][:90:3, 0] = unnamed(shifts)
    confident = pl.DataFrame({"peptide_hash": range(300), "form": packed(forms), "peptide": "PEPTYDEK"})
    learned = learn_priors(shifts, confident, 650)
    density = (30 - DISCOUNT) / (200 * 8) / 650
    assert np.exp(learned.arrays.entries["prior"][unnamed(learned)]) == pytest.approx(
        [1e-6, density, density]
    )


def test_one_other_peptide_is_no_reason_to_split_an_unnamed_shift(tmp_path):
    """Less a nitro group, which is frequent here, its mass is that of the other peptide's shift."""
    whole, other = "LVNEGWSTFAY[+316.8151]DGR", "QTAH[+271.8300]SFLEGK"
    sample = simulate([Plant("plain", 220), Plant("Nitro", 80, "modified", 44.985078, "Y")])
    b, y = fragments(whole)
    lines = mgf_entry(whole).splitlines(keepends=True)
    spectrum = "".join(line for line in lines if not line.startswith((f"{b[9]:.5f}", f"{y[9]:.5f}")))
    mgf = sample.mgf + spectrum + mgf_entry(other, title="other")
    psms = search_text(tmp_path, mgf, f"{sample.fasta}>P\nKLVNEGWSTFAYDGRQTAHSFLEGK\n").psms
    match = psms.filter(spectrum_id="only").row(0, named=True)
    assert match["modification_mass"] == pytest.approx(316.815, abs=0.005)
    assert match["second_modification"] is None


def test_a_frequent_modification_combines_with_another_shift(tmp_path):
    """Neither is common before the run shows it, so the pair is not tried."""
    both = "LVK[Diethyl]EGWSTFAY[Nitro]DGAR"
    for nitrated, is_found in (80, True), (0, False):
        sample = simulate([Plant("plain", 220), Plant("Nitro", nitrated, "modified", 44.985078, "Y")])
        result = search_text(tmp_path, sample.mgf + mgf_entry(both), f"{sample.fasta}>P\nKLVKEGWSTFAYDGAR\n")
        match = result.psms.filter(spectrum_id="only").row(0, named=True)
        assert (match["peptidoform"] == both) == is_found
        if is_found:
            assert (match["modification"], match["second_modification"]) == ("Diethyl", "Nitro@11")
            assert match["mass_shift"] == pytest.approx(101.048, abs=0.01)


def test_a_frequent_unnamed_shift_is_listed_with_its_residue(tmp_path):
    sample = simulate([Plant("plain", 200), Plant("probe", 60, "unnamed", 271.83, "H")])
    top = search_text(tmp_path, sample.mgf, sample.fasta).modifications.row(0, named=True)
    assert (top["modification"], top["modification_mass"]) == (None, pytest.approx(271.83, abs=0.003))
    assert int(re.match(r"H:(\d+)", top["residues"])[1]) >= 57


def test_neutral_losses_place_a_phosphate(tmp_path):
    peptidoform = "LVNEGWS[Phospho]AFTDGR"
    b, y = fragments(peptidoform)
    spectrum = mgf_entry(peptidoform)
    for mz in (*b[6:], *y[:6]):
        spectrum = spectrum.replace(f"{mz:.5f}", f"{mz - 97.976896:.5f}")
    [match] = search_text(tmp_path, spectrum, ">P\nKLVNEGWSAFTDGR\n").psms.iter_rows(named=True)
    assert match["peptidoform"] == peptidoform and match["site_probability"] > 0.95


def test_a_diagnostic_ion_decides_between_names(tmp_path):
    """No fragment parts K from the N-terminus, where acetyl is far likelier without the ion."""
    spectrum, fasta = mgf_entry("[Acetyl]-KVNEGWSAFTDGR"), ">P\nGGRKVNEGWSAFTDGR\n"
    with_marker = spectrum.replace("END IONS", "126.09134 900\nEND IONS")
    sites = [
        search_text(tmp_path, one, fasta).psms["modification_site"][0] for one in (spectrum, with_marker)
    ]
    assert sites == [0, 1]


def test_with_no_enzyme_the_ends_that_a_sample_prefers_are_learned():
    def matches(lasts):
        count = len(lasts)
        return pl.DataFrame(
            {
                "peptide": [f"PEPTID{last}" for last in lasts],
                "peptide_hash": np.arange(count) - 7,
                "preceding": np.arange(count) % 20,
            }
        )

    before, last = learn_end_priors(matches("L" * 300), matches("ACDEFGHIKLMNPQRSTVWY" * 30)).mean(axis=0)
    assert last[RESIDUES.index("L")] > 2 and last[RESIDUES.index("K")] < -2
    assert np.abs(before[:20]).max() < 0.2

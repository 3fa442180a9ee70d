"""Let the truth compete for a mass shift, and say how sure its name is: from ideal spectra to psms.tsv."""

import re

import numpy as np
import polars as pl
import pytest
from ideal import fragments, mgf_entry, search_text, unimod

from ionsearch import SearchSettings
from ionsearch.chemistry.masses import ISOTOPE_STEP
from ionsearch.evaluation.simulation import Plant, simulate
from ionsearch.matching.peptides.space import chemistry_of
from ionsearch.matching.scoring.known_shifts import Role
from ionsearch.matching.scoring.shift_masses import DECOY_CLEARANCE, SAME_FORMULA

FASTA = """>first
MSDNELAGVTKQTAYHDFLEGKLVNECWSTCFAGRAMPEMSDFTYGK
>second
GGRYVFDIRGGRYVFDIKRGGAKIINEPTAAAIAYGLDKRAWDGHEYDLSAPVQ
"""


def psms_of(folder, peptidoform, error=0.0, **settings):
    return search_text(folder, mgf_entry(peptidoform, error), FASTA, **settings).psms


def only_match(folder, peptidoform, error=0.0, **settings):
    [match] = psms_of(folder, peptidoform, error, **settings).iter_rows(named=True)
    return match


@pytest.mark.parametrize(
    ("peptidoform", "both"),
    [
        ("SDN[Deamidated]ELAGVT[Phospho]K", {"Deamidated@3", "Phospho@9"}),
        ("[Acetyl]-SDN[Deamidated]ELAGVTK", {"Acetyl@0", "Deamidated@3"}),
        ("QT[Phospho]AY[Phospho]HDFLEGK", {"Phospho@2", "Phospho@4"}),
        ("AM[Oxidation]PEMS[Phospho]DFTY[Phospho]GK", {"Phospho@6", "Phospho@10"}),
    ],
)
def test_two_modifications_are_both_named_and_placed(tmp_path, peptidoform, both):
    match = only_match(tmp_path, peptidoform)
    assert match["peptidoform"] == peptidoform
    assert {f"{match['modification']}@{match['modification_site']}", match["second_modification"]} == both


@pytest.mark.parametrize("error", [*(ISOTOPE_STEP * n for n in range(-1, 4)), 0.06, -2.4, 1.37, 3.3])
def test_a_modification_keeps_its_name_with_an_isotope_error_or_a_wrong_precursor(tmp_path, error):
    match = only_match(tmp_path, "QTAY[Phospho]HDFLEGK", error)
    assert (match["peptidoform"], match["match_type"]) == ("QTAY[Phospho]HDFLEGK", "modified")
    assert (match["modification_mass"], match["mass_shift"]) == pytest.approx(
        (79.9663, 79.9663 + error), abs=1e-3
    )


@pytest.mark.parametrize("peptidoform", ["QTAYHDF[Phe->Val]LEGK", "QTAYH[+271.8300]DFLEGK"])
def test_the_fragments_measure_a_rare_shift_when_the_precursor_is_another_ions(tmp_path, peptidoform):
    match = only_match(tmp_path, peptidoform, 1.37)
    assert np.allclose(fragments(match["peptidoform"]), fragments(peptidoform), atol=1e-3, rtol=0)


@pytest.mark.parametrize(
    ("peptidoform", "match_type"),
    [
        ("AYHDFLEGK", "semi"),
        ("QTAYHDFLEG", "semi"),
        ("QTAYHDFL", "semi"),
        ("AM[Oxidation]PEMSDFTY", "semi"),
        ("IINEPTAAAIAY[Phospho]GLD", "modified"),
        ("AY[Phospho]HDFLEGK", "modified"),
    ],
)
def test_a_peptide_may_be_truncated_at_either_end(tmp_path, peptidoform, match_type):
    match = only_match(tmp_path, peptidoform)
    assert (match["peptidoform"], match["match_type"]) == (peptidoform, match_type)


@pytest.mark.parametrize("peptide", ["KIINEPTAAAIAYGLDK", "AKIINEPTAAAIAYGLDK", "IINEPTAAAIAYGLDKRA"])
def test_residues_of_the_flanks_are_not_called_a_modification(tmp_path, peptide):
    match = only_match(tmp_path, peptide)
    assert (match["peptidoform"], match["match_type"], match["modification"]) == (peptide, "semi", None)


def test_a_residue_that_is_not_the_proteins_is_a_modification(tmp_path):
    assert only_match(tmp_path, "[Arg]-IINEPTAAAIAYGLDK")["peptidoform"] == "[Arg]-IINEPTAAAIAYGLDK"


def without(spectrum, masses):
    lost = tuple(f"{mz:.5f} " for mz in masses)
    return "".join(line for line in spectrum.splitlines(keepends=True) if not line.startswith(lost))


@pytest.mark.parametrize("fixed_mods", [["Carbamidomethyl@C"], []])
def test_a_disulfide_is_found_though_its_ring_gives_no_ions(tmp_path, fixed_mods):
    peptidoform = "LVNEC[Dehydro]WSTC[Dehydro]FAGR"
    spectrum = without(mgf_entry(peptidoform), np.array(fragments(peptidoform))[:, 4:8].ravel())
    assert search_text(tmp_path, spectrum, FASTA, fixed_mods=fixed_mods).psms["peptidoform"].to_list() == [
        peptidoform
    ]


def test_a_peptide_that_is_too_short_takes_its_spectrum_and_is_not_reported(tmp_path):
    """YVFDIKR less its lysine has the same mass and fragments."""
    assert psms_of(tmp_path, "YVFDIR", keep_all=True).is_empty()
    assert only_match(tmp_path, "YVFDIR", min_length=6)["peptidoform"] == "YVFDIR"
    assert only_match(tmp_path, "YVFDIKR")["peptidoform"] == "YVFDIKR"


@pytest.mark.parametrize(
    ("name", "falls_off"),
    [
        *((name, True) for name in ("Cation:K", "Sulfo", "HexNAc")),
        *((name, False) for name in ("Deamidated", "Carbamidomethyl", "Methyl", "Acetyl")),
    ],
)
def test_only_what_can_fall_off_is_labile(tmp_path, name, falls_off):
    match = only_match(tmp_path, "SDNELAGVTK", unimod()[name].mass)
    assert match["peptide"] == "SDNELAGVTK"
    assert (
        (match["peptidoform"] == f"{{{name}}}SDNELAGVTK")
        == (match["match_type"] == "unlocalised")
        == falls_off
    )


@pytest.mark.parametrize("measured", ["QTAYHFLEGK", "IINEPTAAAIAYGLDR"])
def test_no_residue_is_lost_from_the_middle_of_a_peptide(tmp_path, measured):
    found = psms_of(tmp_path, measured, keep_all=True).filter(~pl.col("is_decoy"))["peptidoform"]
    assert len(found)
    for peptidoform in found.str.replace(r"^\{.*\}", ""):
        assert np.diff(fragments(peptidoform)[0]).min() > 50, peptidoform


PROBES = {
    "reagent": "LVEK[Diethyl]GWSTFAYDGR",
    "one formula": "TFEGLK[Dimethyl]AWVDHPR",
    "parted": "AEGAVY[Phospho]LDAHFWR",
    "unparted": "FEGAVY[+79.96157]LDAHGWR",  # halfway between a phosphate and a sulfate
}
PLANTS = [
    Plant("plain", 150),
    Plant("foreign", 30, None),
    Plant("Phospho", 12, "modified", 79.966331, "Y"),
    Plant("Sulfo", 12, "modified", 79.956815, "Y"),
    Plant("Dimethyl", 15, "modified", 28.0313, "K"),
]


def study(folder, plants, **settings):
    """The row of each ideal spectrum, searched among simulated ones."""
    spectra = "".join(mgf_entry(peptidoform, title=title) for title, peptidoform in PROBES.items())
    protein, sample = (
        "".join(re.sub(r"\[.*\]", "", one) for one in PROBES.values()),
        simulate(plants, proteins=99),
    )
    psms = search_text(folder, sample.mgf + spectra, f"{sample.fasta}>P\nK{protein}\n", **settings).psms
    return psms.filter(rank=1).rows_by_key("spectrum_id", named=True, unique=True)


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    return study(tmp_path_factory.mktemp("alone"), PLANTS)


@pytest.fixture(scope="module")
def supported(tmp_path_factory):
    plants = [*PLANTS, Plant("Diethyl", 15, "modified", 56.0626, "K")]
    return study(tmp_path_factory.mktemp("supported"), plants)


def test_a_rare_reagent_needs_support_and_is_then_as_sure_as_a_common_modification(alone, supported):
    assert alone["reagent"]["peptidoform"] == supported["reagent"]["peptidoform"] == PROBES["reagent"]
    lone, backed = (rows["reagent"]["modification_pep"] for rows in (alone, supported))
    assert lone > 3 * backed
    assert backed < 2 * supported["one formula"]["modification_pep"]
    assert supported["reagent"]["modification_q_value"] <= 0.01


def test_names_of_one_formula_are_alternatives_and_cast_no_doubt(alone):
    match = alone["one formula"]
    assert match["modification"] == "Dimethyl" and "Ethyl" in match["modification_alternatives"].split(";")
    assert match["modification_pep"] < 0.01


def test_formulas_that_the_spectrum_cannot_part_cast_doubt(alone):
    parted, unparted = alone["parted"], alone["unparted"]
    assert parted["modification"] == "Phospho" and unparted["modification"] in ("Phospho", "Sulfo")
    assert unparted["modification_alternatives"] is None
    assert unparted["modification_pep"] > 3 * parted["modification_pep"]
    assert unparted["modification_pep"] > 0.2


def test_an_unsure_name_stays_in_the_table_with_all_its_columns(tmp_path):
    match = only_match(tmp_path, "QTAYHDF[Phe->Val]LEGK")
    assert match["modification_pep"] >= match["modification_q_value"] > 0.01
    told = [match[f"modification{name}"] for name in ("", "_mass", "_site", "_residue")]
    assert told == ["Phe->Val", pytest.approx(-48, abs=1e-3), 7, "F"]
    assert match["peptidoform"] == "QTAYHDF[Phe->Val]LEGK" and match["site_probability"] > 0.9


def test_a_rare_name_that_also_needs_a_wrong_precursor_yields_to_its_bare_mass(tmp_path):
    match = only_match(tmp_path, "QTAYHDF[Phe->Val]LEGK", 1.37)
    assert (match["match_type"], match["modification"], match["modification_site"]) == ("unnamed", None, 7)
    assert match["modification_mass"] == pytest.approx(-48, abs=1e-3)


def test_only_a_psm_with_an_unexpected_modification_has_a_pep_for_its_name(alone):
    for match in alone.values():
        assert (match["modification_pep"] is None) == (match["modification_mass"] is None)
        assert (match["modification_q_value"] is None) == (match["modification_mass"] is None)
        assert (match["modification_pep"] or 1) >= match["pep"]


def test_names_are_sure_without_predicted_intensities_too(tmp_path):
    rows = study(tmp_path, PLANTS, predict_intensity=False).values()
    passes = [row["modification_q_value"] <= 0.01 for row in rows if row["modification"] == "Dimethyl"]
    assert sum(passes) >= 0.8 * len(passes) > 0


def test_decoy_masses_avoid_real_ones_and_keep_their_sites_and_priors():
    shifts = chemistry_of(unimod(), SearchSettings()).shifts
    groups, entries = shifts.arrays.groups, shifts.arrays.entries
    decoy, real = (
        groups["mass"][(groups["role"] == Role.UNEXPECTED) & (groups["is_decoy"] == d)] for d in (1, 0)
    )
    taken = np.add.outer([0, *real], ISOTOPE_STEP * np.arange(-3, 4)).ravel()
    assert min(abs(taken - mass).min() for mass in decoy) > DECOY_CLEARANCE - SAME_FORMULA

    is_decoy = groups["is_decoy"][entries["group"]]
    models = dict(zip(shifts.source[~is_decoy].tolist(), entries[~is_decoy], strict=True))
    modelled = np.array([models[source] for source in shifts.source[is_decoy].tolist()])
    for name in "prior", "residue", "position", "match_type":
        np.testing.assert_array_equal(entries[name][is_decoy], modelled[name])
    assert is_decoy.sum() > 0.97 * (~is_decoy).sum()

"""Each kind of match, from an ideal spectrum to its row of psms.tsv."""

import pytest
from ideal import mgf_entry, search_text

FASTA = """>first
MSDNELAGVTKQTAYHDFLEGKLVNECWSTFAGRAMPEMSDFTYGK
>second other words
GGKIVNECWSTFAGRHEYDLSAPVQ
"""


def only_match(folder, peptidoform, error=0.0, **settings):
    [match] = search_text(folder, mgf_entry(peptidoform, error), FASTA, **settings).psms.iter_rows(named=True)
    return match


@pytest.mark.parametrize(
    ("peptidoform", "match_type", "modification", "site"),
    [
        ("QTAYHDFLEGK", "exact", None, None),
        ("AM[Oxidation]PEMSDFTYGK", "exact", None, None),
        ("HEYDLSAPVQ", "exact", None, None),
        ("QTAY[Phospho]HDFLEGK", "modified", "Phospho", 4),
        ("AMPEM[Oxidation]S[Phospho]DFTYGK", "modified", "Phospho", 6),
        ("LVN[Deamidated]EC[Carbamidomethyl]WSTFAGR", "modified", "Deamidated", 3),
        ("Q[Gln->pyro-Glu]TAYHDFLEGK", "modified", "Gln->pyro-Glu", 1),
        ("[Acetyl]-SDNELAGVTK", "modified", "Acetyl", 0),
        ("HEYDLSAPVQ-[Amidated]", "modified", "Amidated", 10),
        ("LVNEC[Propionamide]WSTFAGR", "modified", "Propionamide", 5),
        ("LVNECWSTFAGR", "unnamed", None, 5),
        ("QTAYHDF[Phe->Val]LEGK", "substitution", "Phe->Val", 7),
        ("QTAY[Tyr->Cys][Carbamidomethyl]HDFLEGK", "substitution", "Tyr->Cys", 4),
        ("AYHDFLEGK", "semi", None, None),
    ],
)
def test_the_explanation_is_given_in_full(tmp_path, peptidoform, match_type, modification, site):
    match = only_match(tmp_path, peptidoform)
    told = [match[name] for name in ("peptidoform", "match_type", "modification", "modification_site")]
    assert told == [peptidoform, match_type, modification, site]


def test_an_unnamed_shift_adds_to_a_fixed_modification_and_a_named_one_replaces_it(tmp_path):
    unnamed = only_match(tmp_path, "LVNEC[Carbamidomethyl][+271.8300]WSTFAGR")
    assert unnamed["peptidoform"] == "LVNEC[Carbamidomethyl][+271.8300]WSTFAGR"
    assert unnamed["modification_mass"] == pytest.approx(unnamed["mass_shift"], abs=1e-3)
    named = only_match(tmp_path, "LVNEC[Propionamide]WSTFAGR")
    assert (named["modification_mass"], named["mass_shift"]) == pytest.approx((71.0371, 14.0157), abs=1e-3)


@pytest.mark.parametrize(
    ("error", "match_type", "modification"),
    [
        (1.00335, "isotope", None),
        (2.0067, "isotope", None),
        (-3.4, "wide", None),
        (21.98194, "unlocalised", "Cation:Na"),
    ],
)
def test_a_shift_of_the_precursor_alone_has_no_site(tmp_path, error, match_type, modification):
    match = only_match(tmp_path, "QTAYHDFLEGK", error)
    assert (match["match_type"], match["modification"], match["modification_site"]) == (
        match_type,
        modification,
        None,
    )
    assert match["mass_shift"] == pytest.approx(error, abs=1e-3)


def test_a_closed_search_allows_isotope_errors_only(tmp_path):
    assert only_match(tmp_path, "QTAYHDFLEGK", 1.00335, closed=True)["match_type"] == "isotope"
    assert search_text(tmp_path, mgf_entry("QTAY[Phospho]HDFLEGK"), FASTA, closed=True).psms.is_empty()


def test_variable_modifications_of_termini(tmp_path):
    settings = {"fixed_mods": ["TMT6plex@N-term", "TMT6plex@K"], "variable_mods": ["Acetyl@Protein N-term"]}
    for peptidoform in ("[TMT6plex]-QTAYHDFLEGK[TMT6plex]", "[Acetyl]-SDNELAGVTK[TMT6plex]"):
        match = only_match(tmp_path, peptidoform, **settings)
        assert (match["peptidoform"], match["match_type"]) == (peptidoform, "exact")


def test_a_peptide_may_carry_as_many_kinds_of_variable_modification_as_the_settings_allow(tmp_path):
    peptidoform = "[Acetyl]-AM[Oxidation]PE[Methyl]MS[Phospho]DFTY[Nitro]GK"
    variable = ["Acetyl@N-term", "Oxidation@M", "Methyl@E", "Phospho@S", "Nitro@Y"]
    settings = {"closed": True, "variable_mods": variable, "max_variable_mods": 5}
    found = search_text(tmp_path, mgf_entry(peptidoform), FASTA, **settings).psms
    assert found["peptidoform"].to_list() == [peptidoform]


@pytest.mark.parametrize(
    "peptidoform",
    [
        "[TMT6plex]-QTAYHDFLEGK[TMT6plex]",
        "Q[Gln->pyro-Glu]TAYHDFLEGK[TMT6plex]",
        "[Acetyl]-SDNELAGVTK[TMT6plex]",
        "QTAYHDFLEGK[TMT6plex]",
    ],
)
def test_a_label_may_be_replaced_or_missing(tmp_path, peptidoform):
    assert only_match(tmp_path, peptidoform, label="tmt")["peptidoform"] == peptidoform


@pytest.mark.parametrize("name", ["Pyro-carbamidomethyl", "Ammonia-loss"])
def test_either_way_of_asking_for_cyclised_cysteine_finds_it(tmp_path, name):
    spectrum, fasta = mgf_entry("C[Pyro-carbamidomethyl]DELTAGFYSR"), ">one\nGGKCDELTAGFYSR\n"
    result = search_text(tmp_path, spectrum, fasta, closed=True, variable_mods=[f"{name}@N-term C"])
    assert result.psms["match_type"].to_list() == ["exact"]


def test_every_protein_is_listed_and_names_that_tie_are_given(tmp_path):
    match = only_match(tmp_path, "LVN[Deamidated]EC[Carbamidomethyl]WSTFAGR")
    assert match["proteins"] == "first;second"
    assert "Asn->Asp" in match["modification_alternatives"].split(";")


def test_sites_that_no_fragment_parts_share_the_probability(tmp_path):
    both = [
        mgf_entry(f"LVNEC[Carbamidomethyl]W{sites}FAGR").splitlines()
        for sites in ("S[Phospho]T", "ST[Phospho]")
    ]
    common = "\n".join(line for line in both[0] if line in both[1])
    assert search_text(tmp_path, common, FASTA).psms["site_probability"].to_list() == [
        pytest.approx(0.5, abs=0.1)
    ]
    assert only_match(tmp_path, "LVNEC[Carbamidomethyl]WS[Phospho]TFAGR")["site_probability"] > 0.95

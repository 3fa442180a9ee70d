"""MSFragger's settings, users' own modifications, and looking up Unimod."""

import pytest
from ideal import mgf_entry, search_text, unimod
from samples import FASTA, FRAGGER_PARAMS

import ionsearch
from ionsearch import InputError, SearchSettings
from ionsearch.cli import main
from ionsearch.core.journal import Journal
from ionsearch.formats.store.settings import read_settings


def test_fragger_params_become_settings_and_the_rest_is_named(tmp_path):
    (tmp_path / "my.txt").write_text(FRAGGER_PARAMS)
    journal = Journal()
    assert read_settings(tmp_path / "my.txt", SearchSettings, journal=journal, fdr=0.05) == SearchSettings(
        closed=True,
        precursor_tol="10ppm",
        fragment_tol="0.6Da",
        enzyme="strict-trypsin+[X]|[DE]",
        semi_specific=True,
        fixed_mods=("Carbamidomethyl@C", "TMT6plex@K", "TMT6plex@N-term"),
        variable_mods=(
            *("Phospho@S", "Phospho@T", "+212.136430@N-term Q", "Nethylmaleimide@C"),
            "+333.333300@Protein C-term",
        ),
        label="tmt",
        fdr=0.05,
    )
    assert "not used: use_topN_peaks, variable_mod_04, which" in journal.notices[0]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("= 0.6", "= 0,6", "line 4: fragment_mass_tolerance"),
        ("precursor_mass_units = 1", "precursor_mass_units = 2", "DIA"),
        ("ST 3", "s 3", "15.9949 M 3"),
        ("use_topN_peaks =", "use_topN_peaks", "no parameter"),
    ],
)
def test_bad_fragger_params(tmp_path, old, new, cause):
    (tmp_path / "a.params").write_text(FRAGGER_PARAMS.replace(old, new))
    with pytest.raises(InputError, match=cause):
        read_settings(tmp_path / "a.params")


@pytest.mark.parametrize(
    ("text", "name", "mass"),
    [
        ("Mine=C2H3NO", "Mine", 57.021464),
        ("Mine = H-1 N-1 O", "Mine", 0.984016),
        ("Heavy=C(-6) 13C(6)", "Heavy", 6.020129),
        ("C-6[13C6]", "C-6[13C6]", 6.020129),
        ("Mine=-12.5", "Mine", -12.5),
        ("+15.9949", "Oxidation", 15.994915),
        ("333.3", "Shift(+333.3000)", 333.3),
    ],
)
def test_a_modification_by_formula_or_mass(text, name, mass):
    ((found, _),) = unimod().rules([f"{text}@M"])
    assert (found.name, found.mass) == (name, pytest.approx(mass, abs=2e-6))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Oxidaton", 'did you mean "Oxidation"'),
        ("Ac", 'did you mean "Acetyl"'),
        ("TMT6", 'did you mean "TMT6plex"'),
        ("Mine=C2Xx", "no mass or formula"),
        ("Phospho=12", "already names"),
        ("=cmd()=12", "cannot name"),
        ("Mine=0", "must weigh"),
    ],
)
def test_a_wrong_modification_gets_its_cure(text, cause):
    with pytest.raises(InputError, match=cause):
        unimod().rules([f"{text}@M"])


@pytest.mark.parametrize(
    ("setting", "named"), [("custom_mods", "Probe"), ("variable_mods", None), ("fixed_mods", None)]
)
def test_an_own_modification_is_found(tmp_path, setting, named):
    spectrum = mgf_entry("SAMPLEDH[+333.3]TNGYFK")
    result = search_text(tmp_path, spectrum, FASTA, **{setting: "Probe=333.3@H"})
    assert result.psms["peptidoform", "modification"].row(0) == ("SAMPLEDH[+333.30000]TNGYFK", named)
    assert result.sites["modification"].to_list() == ["Probe"] * (setting != "fixed_mods")


@pytest.mark.parametrize(
    ("query", "first"),
    [("phospho", "Phospho"), ("phosfo", "Phospho"), ("UNIMOD:35", "Oxidation"), (79.966, "Phospho")],
)
def test_looking_up_unimod(query, first):
    assert ionsearch.modifications(query)["name"][0] == first


def test_the_command_takes_a_negative_mass_and_fails_on_nothing(capsys):
    assert main(["modifications", "-17.0265"]) == 0
    assert "Ammonia-loss" in capsys.readouterr().out
    assert main(["modifications", "qqqqzz"]) == 1


@pytest.mark.parametrize(
    ("place", "sites"),
    [("Lys", ["K"]), ("STY", ["S", "T", "Y"]), ("n-terminus", ["N-term"]), ("N-term Gln", ["N-term Q"])],
)
def test_a_site_in_words_is_no_list_of_residues(place, sites):
    assert [str(rule.site) for rule in unimod().rules([f"Acetyl@{place}"])] == sites
    for unclear in "n", "lysine":
        with pytest.raises(InputError, match="what sits where"):
            unimod().rules([f"Acetyl@{unclear}"])


def test_fragger_params_change_only_what_they_state(tmp_path):
    (path := tmp_path / "a.params").write_text(
        "fragment_mass_tolerance = 9\nnum_threads = -1\nnum_enzyme_termini = 3"
    )
    assert read_settings(path) == SearchSettings(fragment_tol="9ppm", semi_specific=True)
    path.write_text("fragment_mass_tolerance = 9\nadd_K_lysine = 229.16293\nvariable_mod_01 = 229.16293 n^ 1")
    assert (read_settings(path).label, set(read_settings(path).all_fixed_mods)) == ("tmt", {"TMT6plex@K"})
    path.write_text("search_enzyme_cut_1 = @")
    assert read_settings(path).enzyme == "none"
    path.write_text("search_enzyme_number = 1\nnum_threads = 2")
    with pytest.raises(InputError, match="none of MSFragger's"):
        read_settings(path)

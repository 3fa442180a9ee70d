import pytest
from hypothesis import given
from hypothesis import strategies as st
from ideal import unimod
from pyteomics import mass

from ionsearch.chemistry.alphabet import Alphabet
from ionsearch.chemistry.masses import RESIDUE_MASSES, RESIDUES, WATER, Tolerance
from ionsearch.chemistry.unimod import Position
from ionsearch.core.errors import InputError
from ionsearch.formats.unimod import read_unimod


@given(st.text(RESIDUES, min_size=1, max_size=50))
def test_peptide_masses_agree_with_pyteomics(peptide):
    ours = sum(RESIDUE_MASSES[RESIDUES.index(letter)] for letter in peptide) + WATER
    assert ours == pytest.approx(mass.fast_mass(peptide), abs=1e-4)


@pytest.mark.parametrize("text", ["20", "ppm", "0ppm", "-5ppm", "5 mmu", "nanDa"])
def test_a_tolerance_needs_a_positive_number_and_a_unit(text):
    with pytest.raises(InputError, match="not a tolerance"):
        Tolerance.parse(text)


@pytest.mark.parametrize(
    ("text", "name", "sites"),
    [
        ("phospho@STY", "Phospho", [(residue, Position.ANYWHERE) for residue in "STY"]),
        ("UNIMOD:7@N", "Deamidated", [("N", Position.ANYWHERE)]),
        ("Acetyl@Protein N-term", "Acetyl", [("", Position.PROTEIN_N_TERM)]),
        ("Gln->pyro-Glu@N-term Q", "Gln->pyro-Glu", [("Q", Position.N_TERM)]),
        ("Amidated@C-term", "Amidated", [("", Position.C_TERM)]),
    ],
)
def test_rules_say_what_sits_where(text, name, sites):
    rules = unimod().rules([text])
    assert {rule.modification.name for rule in rules} == {name}
    assert [(rule.site.residue, rule.site.position) for rule in rules] == sites


@pytest.mark.parametrize(
    ("fixed", "variable", "cause"),
    [
        (["Oxidaton@M"], [], 'did you mean "Oxidation"'),
        (["Oxidation"], [], "does not say what sits where"),
        (["Oxidation@X"], [], "does not say what sits where"),
        (["Oxidation@M", "Dioxidation@M"], [], "both fixed"),
        (["Oxidation@M"], ["Oxidation@M"], "both fixed and variable"),
        (["Acetyl@Protein N-term"], [], "make it variable"),
    ],
)
def test_unusable_rules_are_explained(fixed, variable, cause):
    with pytest.raises(InputError, match=cause):
        Alphabet(unimod().rules(fixed), unimod().rules(variable))


XML = """<u:unimod xmlns:u="urn:example"><u:mod title="Probe" record_id="9001">
<u:specificity site="K" position="Anywhere" classification="Other" hidden="0">
<u:NeutralLoss mono_mass="0"/><u:NeutralLoss mono_mass="18.0106"/></u:specificity>
<u:delta mono_mass="24.0"><u:element symbol="C" number="2"/></u:delta></u:mod></u:unimod>"""


def test_a_users_unimod_is_read_or_refused(tmp_path):
    path = tmp_path / "unimod.xml"
    path.write_text(XML)
    probe = read_unimod(path)["probe"]
    assert (probe.mass, probe.composition) == (24.0, {"C": 2})
    assert probe.sites == (("K", Position.ANYWHERE, "Other", True, (18.0106,)),)
    path.write_text(XML[:-20])
    with pytest.raises(InputError, match=r"unimod\.xml: is not a whole"):
        read_unimod(path)

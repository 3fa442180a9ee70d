import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ionsearch.chemistry.peptidoforms import ATOMS
from ionsearch.chemistry.proforma import SpellingError, as_peptidoforms, parse_peptide
from ionsearch.formats.unimod import read_unimod

UNIMOD = read_unimod()


@pytest.mark.parametrize(
    "text",
    [
        "[Acetyl]-PEM[Oxidation]CK/2",
        "[UNIMOD:1]-PEM[U:Oxidation]CK",
        "[+42.0106]-PEM[+15.9949]CK",
        "[+42]PEM[+16]CK",
        "_(ac)PEM(ox)CK_",
        "_(Acetyl (Protein N-term))PEM(Oxidation (M))CK_",
        "(UniMod:1)PEM(UniMod:35)CK",
        "K.n[43]PEM[147]CK.A",
        "-.n[42.0106]PEM[15.9949]CK.-",
        "n[43.0184]PEM[147.0354]CK",
        ".(Acetyl)PEM(Oxidation)CK.",
        "+42.011PEM+15.995CK",
        "-.[Common Biological:Acetylation on X]PEM[Common Variable:Oxidation on M]CK.A",
    ],
)
def test_every_spelling_means_the_same(text):
    form = parse_peptide(text, UNIMOD)
    assert form.peptide == "PEMCK"
    assert [(change.site, change.modification.name) for change in form.changes] == [
        (0, "Acetyl"),
        (3, "Oxidation"),
    ]
    assert form.shifts == pytest.approx([42.0106, 0, 15.9949, 0, 0], abs=2e-4)


@pytest.mark.parametrize(
    ("text", "site", "mass"),
    [
        ("PEK-[Amidated]", 4, -0.984),
        ("PEK[229.1629]", 3, 229.163),
        ("PEK[357]", 3, 229.163),
        ("PEK[TMT]", 3, 229.163),
        ("PEK(Label:13C(6)15N(2))", 3, 8.014),
        ("PE[Cation:Fe[II]]K", 2, 53.919),
        ("PEC[Common Fixed:Carbamidomethyl on C]K", 3, 57.021),
        ("PES[UniProt:Phosphoserine on S]K", 3, 79.966),
        ("PEN[Common Artifact:Deamidation on N]K", 3, 0.984),
        ("PEK[Unimod:Label:13C(6) on K]", 3, 6.020),
        ("{Hex}PEK", -1, 162.053),
        ("[Phospho]?PEK", -1, 79.966),
    ],
)
def test_sites_and_awkward_names(text, site, mass):
    (change,) = parse_peptide(text, UNIMOD).changes
    assert (change.site, change.mass) == (site, pytest.approx(mass, abs=1e-3))


@pytest.mark.parametrize(
    "text",
    [
        "",
        "PEXK",
        "PEmK",
        "PEcK",
        "PEM[oxx]K",
        "PEM[Mine:Probe on M]K",
        "PEM[+16K",
        "PE-K",
        "P(ST)[+80]K",
        "PS[+80#g1]K",
        "PG[777.777]K",
    ],
)
def test_doubtful_spellings_are_refused(text):
    with pytest.raises(SpellingError):
        parse_peptide(text, UNIMOD)


@given(st.lists(st.tuples(st.sampled_from("ACIKMU"), st.integers(-99999, 99999)), min_size=1))
def test_shifts_stay_on_their_residues(residues):
    form = parse_peptide("".join(f"{name}[{n / 100:+.4f}]" if n else name for name, n in residues), UNIMOD)
    assert list(zip(form.peptide, (form.shifts * 100).round(), strict=True)) == residues


@given(st.text("PEMKnc[](){}+-.?/_#|019", max_size=14))
def test_any_text_is_read_or_refused(text):
    try:
        form = parse_peptide(text, UNIMOD)
    except SpellingError:
        return
    assert np.isfinite(form.mass)
    assert len(form.shifts) == len(form.peptide) > 0


def test_a_known_mass_gets_its_composition():
    forms = as_peptidoforms([parse_peptide(text, UNIMOD) for text in ("AK", "S[+79.966]K")])
    assert forms.offsets.tolist() == [0, 2, 4]
    assert forms.atoms[:, ATOMS.index("P")].tolist() == [0, 0, 1, 0]

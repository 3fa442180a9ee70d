import polars as pl
import pytest
from ideal import unimod
from pyteomics.proforma import ProForma

from ionsearch.chemistry.placed import Declared, placed_tags, second_of
from ionsearch.chemistry.proforma import parse_own
from ionsearch.chemistry.ranges import spans_of, without_ranges

RANGED = "[Acetyl]-PEP(TIDC[Carbamidomethyl]E)[+14.0157]M[Oxidation](KR)[Label:13C(6)]"


def test_spans_count_residues_and_not_the_letters_or_parentheses_of_names():
    assert list(spans_of(RANGED)) == [
        (0, 0, "Acetyl"),
        (7, 7, "Carbamidomethyl"),
        (4, 8, "+14.0157"),
        (9, 9, "Oxidation"),
        (10, 11, "Label:13C(6)"),
    ]


def test_a_range_is_no_site_and_moves_no_other():
    tags = placed_tags(pl.Series([RANGED]), Declared()).drop("peptidoform")
    assert tags.rows() == [(0, "N-term", "Acetyl"), (7, "C", "Carbamidomethyl"), (9, "M", "Oxidation")]


def test_a_range_keeps_its_mass():
    text = RANGED + "G"  # pyteomics drops a range that ends the sequence
    assert parse_own(text, unimod()).mass == pytest.approx(ProForma.parse(text).mass, abs=1e-3)


def test_a_range_narrows_to_the_stated_site_or_else_the_likeliest():
    listed = "T4[+14.0157]:0.3;D6[+14.0157]:0.3;K10[Label:13C(6)]:0.4;R11[Label:13C(6)]:0.6"
    psms = pl.DataFrame({"peptidoform": RANGED, "site_probabilities": listed, "modification_site": 6})
    assert without_ranges(psms)["peptidoform"].item() == (
        "[Acetyl]-PEPTID[+14.0157]C[Carbamidomethyl]EM[Oxidation]KR[Label:13C(6)]"
    )


def test_a_second_modification_in_a_range_has_its_own_residue_and_mass():
    second = second_of("PEPTIDCEMKR", RANGED, "Mine@5", unimod())
    assert second == ("modified", "Mine", 14.0157, 5, "I")

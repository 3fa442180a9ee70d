import re
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from ideal import unimod
from pyteomics import mass

from ionsearch.chemistry.alphabet import Alphabet
from ionsearch.database import rows
from ionsearch.database.digest import DigestRules, digest
from ionsearch.database.enzymes import ENZYMES, find_enzyme
from ionsearch.database.index import NO_TAG_LETTER, index_by_tags
from ionsearch.database.occurrences import find_occurrences
from ionsearch.database.proteins import Proteins
from ionsearch.database.proteome import Mark, build_proteome
from ionsearch.errors import InputError

RULES = DigestRules(missed_cleavages=2, min_length=4, max_length=12, max_variable_mods=2)
ALPHABET = Alphabet(unimod().rules(["Carbamidomethyl@C"]), unimod().rules(["Oxidation@M"]))
sequences = st.lists(st.text("AACDGGILMMPKKRX", min_size=1, max_size=40), min_size=1, max_size=4)


def proteome_of(texts, enzyme="trypsin"):
    names = [f"P{number}" for number in range(len(texts))]
    return build_proteome(Proteins(names, texts, names), ENZYMES[enzyme])


def spell(peptides, row):
    """(sequence with modified residues in lower case, whether it is a decoy, mass)."""
    start, length = rows.row_start.py_func(row), rows.row_length.py_func(row)
    letters = [ALPHABET.letters[code] for code in peptides.text[start : start + length]]
    text = "".join(letter.residue.lower() if letter.variable_count else letter.residue for letter in letters)
    is_decoy = bool(peptides.marks[start] & Mark.DECOY)
    return text.replace("I", "L"), is_decoy, rows.row_mass.py_func(row) / rows.UNITS_PER_DALTON


def plain_digest(texts):
    found = set()
    for text in texts:
        ends = sorted({len(text), *(cut.end() for cut in re.finditer("[KR]", text))})
        for start in {0, *ends, *([1] if text[0] == "M" else [])}:
            for end in [end for end in ends if end > start][: RULES.missed_cleavages + 1]:
                peptide = text[start:end].replace("I", "L")
                if RULES.min_length <= len(peptide) <= RULES.max_length and "X" not in peptide:
                    sites = [place for place, letter in enumerate(peptide) if letter == "M"]
                    for chosen in (some for count in range(3) for some in combinations(sites, count)):
                        found.add(
                            "".join("m" if at in chosen else letter for at, letter in enumerate(peptide))
                        )
    return found


@given(sequences)
def test_the_digest_agrees_with_a_plain_one(texts):
    peptides = digest(proteome_of(texts), ALPHABET.table, RULES)
    spelled = [spell(peptides, int(row)) for row in peptides.rows]
    assert {text for text, is_decoy, _ in spelled if not is_decoy} == plain_digest(texts)
    assert len({text for text, _, _ in spelled}) == len(spelled)
    for text, _, ours in spelled:
        expected = mass.fast_mass(text.upper()) + 57.021464 * text.count("C") + 15.994915 * text.count("m")
        assert ours == pytest.approx(expected, abs=1e-3)
    assert [weight for *_, weight in spelled] == sorted(weight for *_, weight in spelled)


def test_a_decoy_keeps_the_ends_of_each_piece():
    peptides = digest(proteome_of(["GADCPLKSTVWYR"]), ALPHABET.table, RULES._replace(max_length=13))
    spelled = [spell(peptides, int(row)) for row in peptides.rows]
    assert {text for text, is_decoy, _ in spelled if is_decoy} == {"GLPCDAK", "SYWVTR", "GLPCDAKSYWVTR"}


@pytest.mark.parametrize(
    ("enzyme", "pieces"),
    [
        ("trypsin", {"AAAK", "PDAAR", "GGGE"}),
        ("strict-trypsin", {"AAAKPDAAR", "GGGE"}),
        ("asp-n", {"AAAKP", "DAARGGGE"}),
    ],
)
def test_enzymes_cut_where_they_should(enzyme, pieces):
    peptides = digest(
        proteome_of(["AAAKPDAARGGGE"], enzyme), ALPHABET.table, RULES._replace(missed_cleavages=0)
    )
    assert {
        text for text, is_decoy, _ in (spell(peptides, int(row)) for row in peptides.rows) if not is_decoy
    } == pieces


def test_a_misspelt_enzyme_gets_the_nearest():
    with pytest.raises(InputError, match='did you mean "lys-c"'):
        find_enzyme("LysC")


@given(sequences)
def test_each_row_stands_under_its_tags_in_order_of_mass(texts):
    peptides = digest(proteome_of(texts), ALPHABET.table, RULES)
    digits = np.minimum(np.arange(256), NO_TAG_LETTER).astype(np.uint8)
    for listed in index_by_tags(peptides, digits, threads=1)[1:]:
        expected = []
        for row in map(int, peptides.rows):
            start, length = rows.row_start.py_func(row), rows.row_length.py_func(row)
            inwards = peptides.text[start : start + length][:: -1 if listed.from_c_term else 1]
            if (tag := inwards[: listed.tag_length]).max() < NO_TAG_LETTER:
                expected.append((np.ravel_multi_index(tag, [20] * len(tag)), row))
        tags = np.repeat(np.arange(len(listed.offsets) - 1), np.diff(listed.offsets))
        assert list(zip(tags, listed.rows, strict=True)) == sorted(expected)


@given(
    st.lists(st.text("AIL", min_size=1, max_size=30), min_size=1, max_size=3),
    st.text("AIL", min_size=2, max_size=9),
)
def test_every_place_of_a_peptide_is_found(texts, peptide):
    found = find_occurrences([peptide, "WWWWWWWW"], proteome_of(texts))
    expected = [
        (protein, place.start())
        for protein, text in enumerate(texts)
        for place in re.finditer(f"(?={peptide.replace('I', 'L')})", text.replace("I", "L"))
    ]
    assert [pair for pair in zip(found.protein, found.start, strict=True) if pair[0] < len(texts)] == expected

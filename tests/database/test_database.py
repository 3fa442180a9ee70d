import re
from itertools import combinations, pairwise

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from ideal import unimod
from pyteomics import mass

from ionsearch.chemistry.alphabet import Alphabet
from ionsearch.core.errors import InputError
from ionsearch.database import rows
from ionsearch.database.digest import Digest, DigestRules, plain_start
from ionsearch.database.enzymes import ENZYMES
from ionsearch.database.index import FAR_LENGTH, INNER_LENGTH, NO_FAR_TAG, NO_TAG_LETTER, index_slices
from ionsearch.database.occurrences import find_occurrences
from ionsearch.database.proteins import Proteins
from ionsearch.database.proteome import Mark, build_proteome, encode

RULES = DigestRules(missed_cleavages=2, min_length=4, max_length=12, max_variable_mods=2)
ALPHABET = Alphabet(unimod().rules(["Carbamidomethyl@C"]), unimod().rules(["Oxidation@M"]))
sequences = st.lists(st.text("AACDGGILMMPKKRX", min_size=1, max_size=40), min_size=1, max_size=4)


def proteome_of(texts, enzyme="trypsin"):
    names = [f"P{number}" for number in range(len(texts))]
    return build_proteome(Proteins(names, texts, names), ENZYMES[enzyme])


def digest(proteome, rules=RULES, rows_a_slice=None):
    """The text, and all rows."""
    try:
        digested = Digest(proteome, ALPHABET.table, rules, rows_a_slice or 10**6, rows_a_slice or 0)
    except InputError:
        return None, []
    return digested.peptides, np.concatenate(list(digested)).tolist()


def targets(proteome, rules):
    peptides, found = digest(proteome, rules)
    return {text for text, is_decoy, _ in (spell(peptides, row) for row in found) if not is_decoy}


@numba.njit
def origin_of(peptides, row):
    return plain_start(peptides, row)


def spell(peptides, row):
    """(sequence with modified residues in lower case, whether it is a decoy, mass)."""
    start, length = rows.row_start.py_func(row), rows.row_length.py_func(row)
    letters = [ALPHABET.letters[code] for code in peptides.text[start : start + length]]
    text = "".join(letter.residue.lower() if letter.variable_count else letter.residue for letter in letters)
    origin = origin_of(peptides, row)
    assert peptides.text[origin : origin + length].tolist() == encode([text.upper()])[:-1].tolist()
    is_decoy = bool(peptides.marks[origin] & Mark.DECOY)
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


@given(sequences, st.sampled_from([None, 5]))
def test_the_digest_agrees_with_a_plain_one_whole_or_in_slices(texts, rows_a_slice):
    peptides, found = digest(proteome_of(texts), rows_a_slice=rows_a_slice)
    spelled = [spell(peptides, row) for row in found]
    assert {text for text, is_decoy, _ in spelled if not is_decoy} == plain_digest(texts)
    assert len({text for text, _, _ in spelled}) == len(spelled)
    for text, _, ours in spelled:
        expected = mass.fast_mass(text.upper()) + 57.021464 * text.count("C") + 15.994915 * text.count("m")
        assert ours == pytest.approx(expected, abs=1e-3)
    assert [weight for *_, weight in spelled] == sorted(weight for *_, weight in spelled)


def test_a_modified_copy_knows_its_origin_far_into_the_proteome():
    peptides, found = digest(proteome_of(["X" * 70_000 + "KGADMLK"]))
    assert {origin_of(peptides, row) for row in found if spell(peptides, row)[0] == "GADmLK"} == {70_001}


def test_a_decoy_keeps_the_ends_of_each_piece():
    peptides, found = digest(proteome_of(["GADCPLKSTVWYR"]), RULES._replace(max_length=13))
    spelled = [spell(peptides, row) for row in found]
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
    assert targets(proteome_of(["AAAKPDAARGGGE"], enzyme), RULES._replace(missed_cleavages=0)) == pieces


@given(st.text("ACDGPKR", min_size=4, max_size=30), st.sampled_from([0, 1]))
def test_a_less_specific_digest_holds_what_it_should(text, ends):
    cuts = {0, len(text), *(cut.end() for cut in re.finditer("[KR]", text) if ends)}
    expected = {
        text[start:end]
        for start, end in combinations(range(len(text) + 1), 2)
        if 4 <= end - start <= 12
        and len(cuts & {start, end}) >= ends
        and len(cuts & set(range(start + 1, end))) <= 2
    }
    assert (
        targets(proteome_of([text], "trypsin" if ends else "nonspecific"), RULES._replace(specific_ends=ends))
        == expected
    )


CUT_RULES = {
    "trypsin": "(?<=[KR])",
    "strict-trypsin": "(?<=[KR])(?!P)",
    "asp-n": "(?=D)",
    "nonspecific": "(?!)",
}


def plain_marks_and_decoy(text, enzyme):
    """The marks include one for the break after the protein."""
    cuts = {0, len(text), *(cut.start() for cut in re.finditer(CUT_RULES[enzyme], text))}
    starts = {0, 1} if text[0] == "M" else {0}
    marks = [
        Mark.CUT_BEFORE * (place in cuts)
        | Mark.CUT_AFTER * (place + 1 in cuts or place == len(text))
        | Mark.PROTEIN_START * (place in starts)
        | Mark.PROTEIN_END * (place == len(text) - 1)
        for place in range(len(text) + 1)
    ]
    pieces = [text[start:end] for start, end in pairwise(sorted(cuts | starts))]
    return marks, "".join(one[0] + one[-2:0:-1] + one[-1] if len(one) > 1 else one for one in pieces)


@given(sequences, st.sampled_from(list(CUT_RULES)))
def test_marks_and_decoys_agree_with_plain_ones(texts, enzyme):
    marks, decoys = zip(*(plain_marks_and_decoy(text, enzyme) for text in texts), strict=True)
    marks, proteome = np.concatenate(marks), proteome_of(texts, enzyme)
    assert proteome.marks.tolist() == [*marks, *(marks | Mark.DECOY)]
    assert proteome.text.tolist() == encode([*texts, *decoys]).tolist()


@given(sequences)
def test_the_decoy_rows_are_the_plain_digest_of_the_decoys_less_the_targets(texts):
    peptides, found = digest(proteome_of(texts))
    decoys = {text for text, is_decoy, _ in (spell(peptides, row) for row in found) if is_decoy}
    expected = plain_digest(plain_marks_and_decoy(text, "trypsin")[1] for text in texts)
    assert decoys == expected - plain_digest(texts)


@pytest.mark.parametrize(
    ("texts", "kept"),
    [(["GGKACDLKGG", "ACDIKGG"], 1), (["ACDLKGG", "GGKACDLKGG"], 0), (["ACDLKGG", "ACDLK", "GKACDLK"], 1)],
)
def test_of_equal_peptides_the_one_at_most_protein_ends_is_kept(texts, kept):
    proteome = proteome_of(texts)
    peptides, found = digest(proteome)
    [row] = [row for row in found if spell(peptides, row)[0] == "ACDLK"]
    assert rows.row_start.py_func(row) == proteome.offsets[kept]


def tag_number(letters):
    return np.ravel_multi_index(letters, [20] * len(letters)) if letters.max() < NO_TAG_LETTER else None


@given(sequences)
def test_each_row_stands_under_its_tags_in_order_of_mass(texts):
    digested = Digest(proteome_of([*texts, "GADCPLK"]), ALPHABET.table, RULES, 10**6, 0)
    digits = np.minimum(np.arange(256), NO_TAG_LETTER).astype(np.uint8)
    peptides, [index] = digested.peptides, index_slices(digested, digits, threads=1)
    for listed in index.by_prefix, index.by_suffix:
        expected = []
        for row in map(int, index.rows):
            start, length = rows.row_start.py_func(row), rows.row_length.py_func(row)
            inwards = peptides.text[start : start + length][:: -1 if listed.from_c_term else 1]
            if (tag := tag_number(inwards[: listed.tag_length])) is not None:
                far = tag_number(inwards[::-1][:FAR_LENGTH])
                terminus = peptides.c_term_units if listed.from_c_term else peptides.n_term_units
                steps = peptides.units[np.pad(inwards, (0, INNER_LENGTH), "edge")]  # a short one is padded
                bins = (terminus + np.cumsum(steps))[listed.tag_length - 1 :] >> rows.BIN_SHIFT
                inner = (bins[1 : 1 + INNER_LENGTH] - bins[0]).tolist()
                expected.append((tag, row, NO_FAR_TAG if far is None else far, inner))
        tags = np.repeat(np.arange(len(listed.offsets) - 1), np.diff(listed.offsets))
        assert list(zip(tags, listed.rows, listed.far, listed.inner.tolist(), strict=True)) == sorted(
            expected
        )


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

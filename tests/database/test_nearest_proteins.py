from difflib import SequenceMatcher

import polars as pl
from hypothesis import given
from hypothesis import strategies as st

from ionsearch.database.enzymes import find_enzyme
from ionsearch.database.nearest import LEAST_STRETCH, nearest_proteins
from ionsearch.database.proteins import Proteins
from ionsearch.database.proteome import build_proteome


def nearest(peptides, sequences):
    names = [f"P{number}" for number in range(len(sequences))]
    proteome = build_proteome(Proteins(names, sequences, names), find_enzyme("trypsin"))
    found = nearest_proteins(pl.Series(peptides, dtype=pl.String), proteome)
    return {peptide: (protein, shared) for peptide, protein, shared in found.iter_rows()}


def test_the_longest_stretch_wins_and_decoys_do_not_count():
    proteins = ["MKWPEPTIDGG", "MAPEPTIDEKYHSNQVFCR"]
    assert nearest(["PEPTLDEK", "WPEPTLDEK", "YHSN", "YHSNA", "CFVQNSHYR"], proteins) == {
        "PEPTLDEK": ("P1", 8),
        "WPEPTLDEK": ("P1", 8),
        "YHSN": ("P1", 4),
    }
    assert nearest([], proteins) == nearest(["WWWWWWW"], proteins) == {}


@given(
    st.lists(st.text("AL", min_size=2, max_size=14), unique=True, max_size=6),
    st.lists(st.text("AIL", min_size=1, max_size=40), min_size=1, max_size=4),
)
def test_it_agrees_with_a_plain_comparison(peptides, proteins):
    expected = {}
    for peptide in peptides:
        sizes = [
            SequenceMatcher(None, peptide, protein.replace("I", "L"), False).find_longest_match().size
            for protein in proteins
        ]
        if max(sizes) >= min(LEAST_STRETCH, len(peptide)):
            expected[peptide] = f"P{sizes.index(max(sizes))}", max(sizes)
    assert nearest(peptides, proteins) == expected

"""modifications.tsv counts both of a pair, and keeps unsure names apart."""

import polars as pl
import pytest

from ionsearch.formats.unimod import read_unimod
from ionsearch.tables.psms import completed, modification_table, unexpected_modifications
from ionsearch.tables.summary import name_counts

COLUMNS = (
    *("peptidoform", "match_type", "modification", "modification_mass", "modification_site"),
    *("modification_residue", "second_modification", "modification_q_value"),
)
UNIMOD = read_unimod().with_own(["Mine=+100.5@K"])


def listed(*rows, accepted=True):
    psms = pl.DataFrame(list(rows), COLUMNS, orient="row")
    psms = psms.cast({"second_modification": pl.String, "modification_q_value": pl.Float64})
    psms = psms.with_columns(peptide=pl.lit("ACSCK"), peptide_hash=1, accepted=accepted)
    return unexpected_modifications(completed(psms), 0.01, UNIMOD)


def phospho(q_value, peptidoform="ACS[Phospho]CK", second=None, residue="S"):
    return peptidoform, "modified", "Phospho", 79.966331, 3, residue, second, q_value


@pytest.mark.parametrize(
    ("peptidoform", "second", "expected"),
    [
        ("ACS[Phospho]CK[Methyl]", "Methyl@5", ("Methyl", 14.01565, 5, "K", "modified")),
        ("ACS[Phospho]CK-[Methyl]", "Methyl@5", ("Methyl", 14.01565, 5, "C-term", "modified")),
        ("[Methyl]-ACS[Phospho]CK", "Methyl@0", ("Methyl", 14.01565, 0, "N-term", "modified")),
        ("A[Ala->Ser]CS[Phospho]CK", "Ala->Ser@1", ("Ala->Ser", 15.994915, 1, "A", "substitution")),
        ("{Cation:Na}ACS[Phospho]CK", "Cation:Na", ("Cation:Na", 21.981943, None, None, "unlocalised")),
        ("A[+12.3456]CS[Phospho]CK", "+12.3456@1", (None, 12.3456, 1, "A", "unnamed")),
        ("{-12.3456}ACS[Phospho]CK", "-12.3456", (None, -12.3456, None, None, "unnamed")),
        ("ACS[Phospho]CK[+100.50000]", "Mine@5", ("Mine", 100.5, 5, "K", "modified")),
        ("ACS[Phospho]CK[+7.25000]", "Undeclared@5", ("Undeclared", 7.25, 5, "K", "modified")),
    ],
)
def test_the_second_of_a_pair_has_its_own_row(peptidoform, second, expected):
    first, other = listed(phospho(0.001, peptidoform, second)).select(*COLUMNS[2:6], "match_type").rows()
    assert first == ("Phospho", 79.966331, 3, "S", "modified")
    assert other == pytest.approx(expected)


def test_unsure_names_are_counted_apart_and_listed_last():
    rare = ("ACS[DAET]CK", "modified", "DAET", 87.050655, 3, "S", None, 0.2)
    table = modification_table(listed(phospho(0.01), phospho(0.02, residue="T"), rare, rare, rare))
    assert table.drop("modification_mass", "match_type").rows() == [
        ("Phospho", "S:1", 1, 1, 1, 0.01),
        ("DAET", "S:3", 0, 0, 3, 0.2),
    ]


def test_the_summary_counts_each_psm_once():
    pair = phospho(0.001, "ACS[Phospho]CK[Methyl]", "Methyl@5")
    unnamed = ("{+97.9624}ACSCK", "unnamed", None, 97.9624, None, None, None, 0.001)
    assert name_counts(listed(pair, phospho(0.2), phospho(0.3), unnamed)) == {
        "sure": 1,
        "unsure": 2,
        "unnamed": 1,
    }


def test_a_disulfide_is_one_psm_and_two_residues():
    bridge = ("AC[Dehydro]SC[Dehydro]K", "modified", "Dehydro", -1.007825, 2, "C", "Dehydro@4", 0.001)
    assert modification_table(listed(bridge)).select("residues", "psms").rows() == [("C:2", 1)]


def test_a_name_without_a_q_value_counts_and_a_rejected_psm_does_not():
    assert modification_table(listed(phospho(None))).select("psms", "unsure_psms").rows() == [(1, 0)]
    assert modification_table(listed(phospho(0.001), accepted=False)).is_empty()

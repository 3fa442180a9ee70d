"""Protein groups, their error rate, and the positions of modifications."""

import re
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from polars.testing import assert_frame_equal

from ionsearch.chemistry.placed import DOUBT_COLUMNS
from ionsearch.confidence.proteins import parsimonious
from ionsearch.confidence.qvalues import q_values
from ionsearch.core.frames import with_null_columns
from ionsearch.core.journal import Journal
from ionsearch.database.enzymes import ENZYMES
from ionsearch.database.known_forms import KnownForms
from ionsearch.database.proteome import build_proteome
from ionsearch.formats.proteins.fasta import read_proteins
from ionsearch.formats.unimod import declared_of
from ionsearch.quant.features import levels_of
from ionsearch.settings import SearchSettings
from ionsearch.tables.proteins import PROTEIN_COLUMNS, Reporting, protein_tables
from ionsearch.tables.sites import SITE_COLUMNS


def found(*rows, **columns):
    """PSMs from (peptide, proteins, score, is_decoy), with every target accepted."""
    types = {"peptide": pl.String, "proteins": pl.String, "score": pl.Float64, "is_decoy": pl.Boolean}
    table = pl.DataFrame(rows, types, orient="row")
    table = table.with_columns(peptidoform="peptide", q_value=0.0, accepted=~pl.col("is_decoy"))
    return table.with_columns(pl.Series(name, values) for name, values in columns.items())


def tables(psms, proteome=None, journal=None, **settings):
    reporting = Reporting(declared=declared_of(SearchSettings()), **settings)
    return protein_tables(psms, psms, proteome, KnownForms(), reporting, journal or Journal())


def proteome_of(folder, **files):
    for name, text in files.items():
        (folder / name).write_text(text)
    return build_proteome(read_proteins([folder / name for name in files], Journal()), ENZYMES["trypsin"])


@given(st.lists(st.sets(st.integers(0, 12), min_size=1).map(sorted), max_size=12))
def test_parsimony_explains_every_peptide_and_keeps_no_spare_protein(sets):
    chosen = [set(sets[number]) for number in parsimonious(sets)]
    assert set().union(*chosen) == set().union(*sets)
    assert all(one - set().union(*chosen[:at], *chosen[at + 1 :]) for at, one in enumerate(chosen))


def test_equal_proteins_merge_subsets_go_and_shared_peptides_do_not_score():
    psms = found(("AAA", "B;A;sub", 5, False), ("CCC", "A;B;C", 9, False), ("DDD", "C", 3, False))
    assert tables(psms)[0].select("proteins", "unique_peptides", "shared_peptides", "score").rows() == [
        ("A;B", 1, 1, 5),
        ("C", 1, 1, 3),
    ]


@pytest.mark.parametrize("decoy", ["rev_{}", "DECOY_{}", "{}_REVERSED", "random_{}", "#DECOY#{}"])
def test_a_group_competes_with_its_own_decoy_however_that_is_marked(decoy):
    psms = found(
        *(("AAA", f"sp|A;{decoy.format('sp|C')}", 9, False), ("CCC", decoy.format("sp|A"), 8, True)),
        *(("DDD", decoy.format("sp|B"), 7, True), ("EEE", "sp|B", 6, False)),
    )
    assert tables(psms, keep_all=True)[0]["proteins"].to_list() == ["sp|A", decoy.format("sp|B")]


def test_a_few_strong_proteins_are_shown_however_many_weak_ones_follow():
    rows = [(f"P{n}", f"rev_{n}" if n % 2 else f"{n}", -n, n % 2 == 1) for n in range(1, 400)]
    journal = Journal()
    proteins = tables(found(("AAA", "A", 9, False), *rows), journal=journal)[0]
    assert proteins["protein"].to_list() == ["A"]
    assert proteins["q_value"][0] > 0.01
    assert any("too few proteins" in notice for notice in journal.notices)


def test_no_psms_give_empty_tables():
    proteins, sites, psms = tables(found())
    assert (proteins.height, sites.height, psms["protein_site"].len()) == (0, 0, 0)


def test_coverage_counts_overlaps_once_and_repeats_twice(tmp_path):
    proteome = proteome_of(tmp_path, a=">A Serum albumin\nMDEFIGHKWWWWDEFLGHKY\n")
    psms = found(("DEFLGHK", "A", 9, False), ("GHKWW", "A", 8, False))
    shown = tables(psms, proteome)[0].select("description", "length", "coverage")
    assert shown.row(0) == ("Serum albumin", 20, 16 / 20)
    assert tables(psms)[0].select("description", "length", "coverage").row(0) == (None, None, None)


def test_contaminants_are_known_by_mark_file_or_setting(tmp_path):
    files = {
        "crap.fasta": ">keratin\nAAAK\n",
        "yeast_and_contaminants.fasta": ">sp|Cont_1|X\nCCCK\n>CON__2\nDDDK\n>sp|3|ACON_YEAST\nEEEK\n",
        "scrapie.fasta": ">prion\nFFFK\n>my_bait\nGGGK\n",
    }
    proteome = proteome_of(tmp_path, **files)
    psms = found(
        *((letter * 3 + "K", name, 1, False) for letter, name in zip("ACDEFG", proteome.names, strict=True))
    )
    flagged = tables(psms, proteome, contaminants=["bait"])[0].filter("is_contaminant")["protein"]
    assert set(flagged) == {"keratin", "sp|Cont_1|X", "CON__2", "my_bait"}


def test_every_modification_but_the_fixed_gets_its_place_in_the_protein(tmp_path):
    forms = [
        "[Acetyl]-SC[Carbamidomethyl]M[Oxidation]DK",
        "SC[Carbamidomethyl]MD[Cation:Fe[II]]K-[Amidated]",
        "{Hex}SC[Carbamidomethyl]M[Oxidation]DK",
        "SC[Carbamidomethyl][+271.8301]MDK",
        "SC[Carbamidomethyl][+271.8312]MDK",
    ]
    psms = found(
        *(("SCMDK", "A;B", 9 - n, False) for n in range(5)),
        peptidoform=forms,
        modification=["Acetyl", "Cation:Fe[II]", "Hex", None, None],
        modification_site=[0, 4, None, 2, 2],
        site_probability=[0.9, 0.8, None, 0.5, 0.7],
    )
    _, sites, placed = tables(psms, proteome_of(tmp_path, a=">A\nMGGKSCMDK\n>B\nSCMDK\n"))
    assert placed["protein_site"][2] == "A:M7[Oxidation];B:M3[Oxidation]"
    assert sites.select(
        "protein", "position", "residue", "modification", "site_probability", "psms"
    ).rows() == [
        ("A", 6, "C", "+271.8301", 0.7, 2),
        ("A", 7, "M", "Oxidation", None, 1),
        ("A", 8, "D", "Cation:Fe[II]", 0.8, 1),
        ("A", 9, "C-term", "Amidated", None, 1),
        ("B", 1, "N-term", "Acetyl", 0.9, 1),  # only B starts with the peptide
        ("B", 3, "M", "Oxidation", None, 1),
    ]


def test_both_of_a_pair_are_sites_and_unsure_ones_come_last(tmp_path):
    psms = found(
        *(("SCMDK", "A", score, False) for score in (9, 8, 7)),
        peptidoform=["S[DAET]CM[Oxidation]DK[Methyl]", "SCMD[Methyl]K[Methyl]", "SCMDK[Methyl]"],
        modification=["DAET", "Methyl", "Methyl"],
        modification_site=[1, 4, 5],
        second_modification=["Methyl@5", "Methyl@5", None],
        modification_q_value=[0.2, 0.01, 0.001],
    )
    sites = tables(psms, proteome_of(tmp_path, a=">A\nSCMDK\n"))[1]
    assert sites[
        "position", "modification", "psms", "unsure_psms", "modification_q_value", "score"
    ].rows() == [
        (3, "Oxidation", 1, 0, None, 9),
        (4, "Methyl", 1, 0, 0.01, 8),
        (5, "Methyl", 2, 1, 0.001, 8),
        (1, "DAET", 0, 1, 0.2, 9),
    ]


def test_without_a_fasta_sites_are_kept_apart_by_peptide():
    psms = found(("ASK", "A", 2, False), ("GSK", "A", 1, False), peptidoform=["AS[Phospho]K", "GS[Phospho]K"])
    _, sites, placed = protein_tables(psms, psms, None, KnownForms(), Reporting(), Journal())
    assert sites.select("position", "peptide_site", "psms").rows() == [(None, 2, 1)] * 2
    assert placed["protein_site"].null_count() == 2


def simulated_isoforms(seed, genes=6000, present=2000, right=20_000, wrong=40_000):
    """Each gene has three isoforms. Only the first isoforms of the first genes are in the sample."""
    rng = np.random.default_rng(seed)
    gene = np.r_[rng.integers(present, size=right), rng.integers(genes, size=wrong)]
    holders = np.r_[rng.choice([1, 3, 5, 7], right, p=[0.04, 0.08, 0.08, 0.8]), rng.integers(1, 8, wrong)]
    is_decoy = np.r_[np.zeros(right, bool), rng.random(wrong) < 0.5]
    score = np.r_[rng.normal(3, 1.2, right), rng.normal(0, 1, wrong)]
    names = [
        ";".join(f"{'rev_' * decoy}g{number}.{isoform}" for isoform in range(3) if bits >> isoform & 1)
        for number, bits, decoy in zip(gene.tolist(), holders.tolist(), is_decoy.tolist(), strict=True)
    ]
    q = q_values(score, is_decoy)
    rows = zip(map(str, range(len(gene))), names, score, is_decoy.tolist(), strict=True)
    return found(*rows, q_value=q, accepted=(q <= 0.01) & ~is_decoy), {f"g{n}.0" for n in range(present)}


def test_the_protein_fdr_holds_among_isoforms():
    accepted = false = 0
    for seed in range(2):
        psms, present = simulated_isoforms(seed)
        groups = tables(psms)[0]["proteins"].str.split(";").to_list()
        accepted, false = accepted + len(groups), false + sum(map(present.isdisjoint, groups))
    assert accepted > 2 * 1700
    assert 0.004 < false / accepted < 0.014


def test_groups_do_not_depend_on_the_order_of_the_psms():
    psms, _ = simulated_isoforms(0, 600, 200, 2000, 4000)
    shuffled = psms.sample(fraction=1, shuffle=True, seed=1)
    assert_frame_equal(tables(psms, keep_all=True)[0], tables(shuffled, keep_all=True)[0])


def test_every_column_is_documented():
    page = (Path(__file__).parents[2] / "docs/outputs.md").read_text(encoding="utf-8")
    assert [column for column in (*PROTEIN_COLUMNS, *SITE_COLUMNS) if f"`{column}`" not in page] == []


@pytest.mark.parametrize(
    ("form", "variable_mods", "placed"),
    [
        ("[Acetyl]-SAMDK", ["Acetyl@Protein N-term"], "B:2 D:6"),
        ("[Acetyl]-SAMDK", [], "B:2 D:6"),
        ("[Acetyl]-SAMDK", ["Acetyl@N-term"], "A:5 B:2 C:3 D:6"),
        ("[Acetyl]-SAM[Oxidation]DK", [], "B:2 B:4 D:6 D:8"),
        ("S[Acetyl]AMDK", [], "A:5 B:2 C:3 D:6"),
        ("[Carbamyl]-SAMDK", [], "A:5 B:2 C:3 D:6"),
        ("SAMDK-[Amidated]", [], "C:7"),
        ("SAMDK-[+12.50000]", ["Mine=12.5@Protein C-term"], "C:7"),
        ("[Acetyl]-SAMDK-[Amidated]", [], "A:5 A:9 B:2 B:6 C:3 C:7 D:6 D:10"),
    ],
)
def test_a_modification_of_a_proteins_end_is_placed_only_at_one(tmp_path, form, variable_mods, placed):
    proteome = proteome_of(tmp_path, a=">A\nMGGKSAMDKG\n>B\nMSAMDKW\n>C\nWKSAMDK\n>D\nWWWW*SAMDKG\n")
    psms = found(("SAMDK", "A;B;C;D", 9, False), peptidoform=[form])
    declared = declared_of(SearchSettings(variable_mods=variable_mods))
    _, sites, psms = protein_tables(
        psms, psms, proteome, KnownForms(), Reporting(declared=declared), Journal()
    )
    spelled = re.findall(r"(\w:)\D+(\d+)\[", psms["protein_site"][0])
    assert sorted(map("".join, spelled)) == sorted(placed.split())
    quantified = levels_of(with_null_columns(psms, DOUBT_COLUMNS), None, declared, 0.75, 0.01).site.features
    for table in sites, quantified:
        assert {*table.select(pl.format("{}:{}", "protein", "position")).to_series()} <= {*placed.split()}
        assert table.height == form.count("[")
    assert {*sites["proteins"][0].split(";")} == {place[0] for place in placed.split()}

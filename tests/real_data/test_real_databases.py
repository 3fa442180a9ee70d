"""Databases as users have them."""

import polars as pl
import pytest

import ionsearch
from ionsearch.core.journal import Journal
from ionsearch.database.known_forms import known_forms
from ionsearch.formats.proteins.fasta import read_proteins
from ionsearch.formats.unimod import read_unimod


def search(case, fasta, **settings):
    return ionsearch.search(
        case / "run.mgf.gz", case / fasta, ionsearch.SearchSettings(threads=1, **settings)
    )


def test_peptides_after_a_stop_are_found(shared):
    case = shared / "cases/stop_codon"
    control, stopped = (search(case, name, closed=True).psms for name in ("control.fasta", "stop.fasta"))
    assert {*stopped["peptide"]} >= {*control["peptide"]}
    text = "".join((case / "stop.fasta").read_text().split())
    assert sum(f"*{peptide}" in text for peptide in {*stopped["peptide"]}) >= 59


@pytest.mark.parametrize("variable_mods", [["Acetyl@Protein N-term"], []])
def test_an_acetyl_is_placed_only_at_the_start_of_a_protein(shared, variable_mods):
    result = search(shared / "cases/protein_n_term", "db.fasta", variable_mods=variable_mods)
    sites = result.sites.filter(modification="Acetyl")
    assert sites.height >= 25 and sites["position"].max() <= 2
    assert not sites["proteins"].str.contains("Q").any()
    assert result.psms.filter(pl.col("protein_site").str.contains(r"Q\d+:N-term")).is_empty()


@pytest.mark.parametrize("name", ["mouseOne.xml.gz", "LowResSnip_B6_mouse_11700_117500pruned.xml.gz"])
def test_every_modification_of_metamorpheus_is_used(shared, name):
    proteins = read_proteins([shared / "cases/metamorpheus_xml" / name], journal := Journal())
    known = known_forms(proteins, read_unimod(), [], 30, journal)
    annotated = {
        (protein, one.start) for protein, own in proteins.features.items() for one in own if one.modification
    }
    used = {(one.protein, one.offset + place) for one in known.windows for place, _ in one.modified}
    assert used == annotated and len(used) > 140
    assert not journal.skipped

"""Searches with the wrong settings say so."""

import polars as pl
import pytest

import ionsearch
from ionsearch.evaluation.simulation import simulate
from ionsearch.tables.diagnosis import Assumed, diagnose

DOUBTS = (
    "were identified",
    "missing or replaced",
    "hold cysteine",
    "related species",
    "truncated",
    "reporter",
)


def doubts(result):
    return [doubt for doubt in DOUBTS if any(doubt in notice for notice in result.summary["notices"])]


@pytest.fixture(scope="module")
def search(tmp_path_factory):
    folder, sample = tmp_path_factory.mktemp("diagnosis"), simulate()
    (folder / "run.mgf").write_text(sample.mgf)

    def search(fasta=sample.fasta, **settings):
        (folder / "db.fasta").write_text(fasta)
        return ionsearch.search(folder / "run.mgf", folder / "db.fasta", ionsearch.SearchSettings(**settings))

    return search


@pytest.mark.parametrize("is_sure", [True, False])
def test_only_a_sure_modification_is_worth_declaring(is_sure):
    psms = pl.DataFrame({"peptidoform": ["A" * length + "K[Methyl]" for length in range(60)]}).with_columns(
        **{"run": pl.lit("a"), "match_type": pl.lit("modified"), "accepted": True, "rank": 1},
        **{"modification": pl.lit("Methyl"), "modification_residue": pl.lit("K"), "is_sure": is_sure},
        peptide=pl.col("peptidoform").str.strip_suffix("[Methyl]"),
    )
    notices = diagnose(psms, {"a": 60}, Assumed((), "trypsin", False, False))
    assert any("Methyl@K" in notice for notice in notices) == is_sure


def test_a_sound_search_raises_no_doubt(search):
    assert doubts(search()) == []


@pytest.mark.parametrize(
    ("settings", "doubt"),
    [
        ({"fasta": ">other\n" + "MKWVTFISLLLLFSSAYSRGVFRRDTHKSEIAHRFKDLGEEHFK" * 2}, "were identified"),
        ({"label": "tmt", "closed": True}, "were identified"),
        ({"fixed_mods": "Methylthio@C"}, "missing or replaced"),
        ({"fixed_mods": "Methylthio@C", "closed": True}, "hold cysteine"),
    ],
)
def test_what_looks_wrong_is_said(search, settings, doubt):
    assert doubt in doubts(search(**settings))

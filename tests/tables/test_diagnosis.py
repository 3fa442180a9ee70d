"""Searches with the wrong settings say so."""

import pytest

import ionsearch
from ionsearch.evaluation.simulation import simulate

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

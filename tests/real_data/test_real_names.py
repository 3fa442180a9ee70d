"""The names of modifications in real spectra."""

import json

import polars as pl
import pytest
from test_real_searches import yardstick

import ionsearch


def test_an_inexact_precursor_changes_no_modification(shared):
    case = shared / "cases/inexact_precursor"
    accurate, inexact = (
        ionsearch.search(case / f"{name}.mzML.gz", case / "db.fasta")
        .psms.filter(pl.col("modification_mass").is_not_null())
        .select("spectrum_id", "peptidoform")
        .rows()
        for name in ("accurate", "set_mass")
    )
    assert len(accurate) >= 13
    assert sorted(inexact) == sorted(accurate)


@pytest.fixture(scope="module")
def hard(shared, tmp_path_factory):
    """The judge's figures for each kind of case."""
    folder, data = tmp_path_factory.mktemp("hard"), shared / "data"
    inputs = data / "library/test.mgf.gz", data / "fasta/human.fasta.gz", data / "fasta/crap.fasta.gz"
    yardstick(shared, "make_forms.py", "hard", folder, *inputs, "--seed", "1")
    settings = ionsearch.SearchSettings(keep_all=True)
    ionsearch.search(folder / "spectra.mgf", folder / "proteins.fasta", settings, out=folder / "out")
    verdict = yardstick(shared, "judge_forms.py", folder / "out/psms.tsv", "--truth", folder / "truth.tsv")
    return {
        kind: json.loads(figures) for kind, figures in (line.split("\t") for line in verdict.splitlines())
    }


FLOORS = {
    "unmodified": 0.99,
    "changed": 0.72,
    "one": 0.85,
    "isotope": 0.79,
    "pair": 0.62,
    "twice": 0.68,
    "neighbour": 0.57,
    "c_semi": 0.8,
}


@pytest.mark.parametrize("kind", FLOORS)
def test_hard_cases_are_named_and_placed(hard, kind):
    assert hard[kind]["placed"] >= FLOORS[kind]


def test_few_claimed_names_are_wrong(hard):
    assert hard["all"]["claims"] >= 200
    assert hard["all"]["wrong_claims"] <= 2

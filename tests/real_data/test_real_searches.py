"""Whole searches of real runs, most of them under the yardstick's judge."""

import json
import subprocess
import sys

import pytest
from summaries import changed

import ionsearch


def yardstick(shared, script, *arguments):
    command = [sys.executable, shared / "yardstick" / script, *arguments]
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


@pytest.fixture(scope="module")
def planted(shared, tmp_path_factory):
    """Planted spectra, and a human database with entrapment sequences that also serves the real runs."""
    folder, data = tmp_path_factory.mktemp("planted"), shared / "data"
    human = [data / "fasta/human.fasta.gz", data / "fasta/crap.fasta.gz"]
    yardstick(shared, "make_inputs.py", "plant", folder, data / "library/test.mgf.gz", *human)
    return folder


def judge(shared, spectra, planted, out, *arguments):
    """The judge's verdict on a search with no flag, and the search's summary."""
    settings = ionsearch.SearchSettings(keep_all=True)
    result = ionsearch.search(spectra, planted / "planted.fasta", settings, out=out)
    return json.loads(yardstick(shared, "judge.py", out / "psms.tsv", *arguments)), result.summary


def test_planted_modifications_are_named_and_placed(shared, planted, tmp_path):
    verdict, _ = judge(shared, planted / "planted.mgf", planted, tmp_path, "--truth", planted / "truth.tsv")
    assert verdict["all_psms"]["fdr_holds"]
    assert verdict["planted"]["all"]["peptide"] >= 0.975
    assert verdict["planted"]["changed"]["form"] >= 0.92


@pytest.mark.parametrize(("runs", "net", "peptides"), [("hek293", 990, 865), ("hela_low", 445, 425)])
def test_real_runs_reach_their_yield_with_the_error_rate_held(shared, planted, tmp_path, runs, net, peptides):
    verdict, summary = judge(shared, shared / "data/runs" / runs, planted, tmp_path)
    assert verdict["all_psms"]["fdr_holds"]
    assert verdict["first_psms"]["net"] >= net
    assert verdict["net_peptides"] >= peptides
    assert changed(summary) == {} and "enrichment" not in summary["detected"]


def test_a_real_tmt_run_is_searched_with_the_label_that_it_shows(shared, planted, tmp_path):
    verdict, summary = judge(shared, shared / "data/runs/tmt/iprg2013.mgf", planted, tmp_path)
    assert changed(summary) == {"label": "tmt"} and "enrichment" not in summary["detected"]
    assert verdict["all_psms"]["fdr_holds"]
    assert verdict["first_psms"]["net"] >= 298


def test_every_real_run_is_searched(shared):
    runs = sorted((shared / "data/runs").glob("*/*"))
    result = ionsearch.search(runs, shared / "data/fasta/crap.fasta.gz", ionsearch.SearchSettings(max_rank=1))
    assert [run["spectra"] > 0 for run in result.summary["runs"]] == [True] * len(runs)

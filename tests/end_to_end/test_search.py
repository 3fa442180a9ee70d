"""Whole searches: of simulated samples, and of real runs under the yardstick's judge."""

import json
import subprocess
import sys

import polars as pl
import pytest
from ideal import search_text
from polars.testing import assert_frame_equal

import ionsearch
from ionsearch.evaluation.simulation import simulate


def test_the_result_is_the_same_on_any_number_of_threads(tmp_path):
    sample = simulate()
    one, three = (search_text(tmp_path, sample.mgf, sample.fasta, threads=n, keep_all=True) for n in (1, 3))
    assert one.summary["score"]["method"] == "linear SVM"
    assert_frame_equal(one.psms, three.psms, check_exact=True)
    assert_frame_equal(one.peptides, three.peptides, check_exact=True)


def test_keep_all_only_adds_rows(tmp_path):
    sample = simulate()
    accepted, everything = (
        search_text(tmp_path, sample.mgf, sample.fasta, keep_all=k) for k in (False, True)
    )
    assert_frame_equal(accepted.psms, everything.psms.filter(~pl.col("is_decoy"), pl.col("q_value") <= 0.01))
    assert everything.psms.filter("is_decoy")["proteins"].str.starts_with("rev_").all()
    assert accepted.modifications["modification"][0] == "Phospho"
    assert accepted.modifications["psms"].sum() == accepted.psms["modification_mass"].count()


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


def judge(shared, spectra, planted, out, *arguments, **settings):
    ionsearch.search(
        spectra, planted / "planted.fasta", ionsearch.SearchSettings(keep_all=True, **settings), out=out
    )
    return json.loads(yardstick(shared, "judge.py", out / "psms.tsv", *arguments))


def test_planted_modifications_are_named_and_placed(shared, planted, tmp_path):
    verdict = judge(shared, planted / "planted.mgf", planted, tmp_path, "--truth", planted / "truth.tsv")
    assert verdict["all_psms"]["fdr_holds"]
    assert verdict["planted"]["all"]["peptide"] >= 0.95
    assert verdict["planted"]["changed"]["form"] >= 0.87


@pytest.mark.parametrize(("runs", "net", "peptides"), [("hek293", 950, 700), ("hela_low", 400, 390)])
def test_real_runs_reach_their_yield_with_the_error_rate_held(shared, planted, tmp_path, runs, net, peptides):
    verdict = judge(shared, shared / "data/runs" / runs, planted, tmp_path)
    assert verdict["all_psms"]["fdr_holds"]
    assert verdict["first_psms"]["net"] >= net
    assert verdict["net_peptides"] >= peptides


def test_a_real_tmt_run_is_searched_with_its_label(shared, planted, tmp_path):
    verdict = judge(shared, shared / "data/runs/tmt/iprg2013.mgf", planted, tmp_path, label="tmt")
    assert verdict["all_psms"]["fdr_holds"]
    assert verdict["first_psms"]["net"] >= 200

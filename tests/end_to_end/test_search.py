"""Whole searches of simulated samples."""

from itertools import product

import polars as pl
from ideal import search_text
from polars.testing import assert_frame_equal

from ionsearch.evaluation.simulation import simulate


def test_the_result_is_the_same_on_any_number_of_threads(tmp_path):
    sample = simulate()
    one, *others = (
        search_text(tmp_path, sample.mgf, sample.fasta, threads=n, keep_all=True) for n in (1, 2, 3)
    )
    assert one.summary["score"]["method"] == "linear SVM"
    assert one.psms["modification_q_value"].count() > 100
    for other, table in product(others, ["psms", "peptides", "proteins", "modifications", "sites"]):
        assert_frame_equal(getattr(one, table), getattr(other, table), check_exact=True)


def test_keep_all_only_adds_rows(tmp_path):
    sample = simulate()
    accepted, everything = (
        search_text(tmp_path, sample.mgf, sample.fasta, keep_all=k) for k in (False, True)
    )
    assert_frame_equal(accepted.psms, everything.psms.filter(~pl.col("is_decoy"), pl.col("q_value") <= 0.01))
    assert everything.psms.filter("is_decoy")["proteins"].str.starts_with("rev_").all()
    assert accepted.modifications["modification"][0] == "Phospho"
    counted = accepted.modifications.select(pl.sum_horizontal("psms", "unsure_psms").sum()).item()
    assert (
        counted == accepted.psms["modification_mass"].count() + accepted.psms["second_modification"].count()
    )

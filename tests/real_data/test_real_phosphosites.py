"""The sites of declared phosphates, as scripts/phosphate_benchmark.py measures them."""

import polars as pl
from phosphate_benchmark import alanine, crux, planted


def test_real_phosphates_avoid_alanine_though_it_is_declared(shared):
    counts = alanine(shared / "data")
    assert counts["sites"] >= 59 and counts["probable"] >= 35
    assert counts["probable on alanine"] <= 1


def test_the_false_localisation_rate_holds_for_planted_phosphates(shared):
    sites = pl.concat(planted(shared / "data", seed) for seed in range(2))
    passing = sites.filter(pl.col("site_q_value") <= 0.01)
    assert passing.height >= 1600 and passing["is_wrong"].mean() <= 0.015
    assert sites.filter(pl.col("site_probability") < 0.75)["is_wrong"].mean() >= 0.3


def test_the_sites_agree_with_crux(shared):
    sites = crux(shared / "data").drop_nulls("peptidoform")
    assert sites.height >= 10 and sites["probability"].fill_null(0).min() >= 0.85

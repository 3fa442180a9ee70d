"""The error rate of planted glycans, as scripts/glycan_benchmark.py measures it."""

from glycan_benchmark import glycan_errors, measure

from ionsearch.chemistry.glycans import Linkage


def test_planted_glycans_are_found_at_about_the_claimed_rate(shared):
    errors = glycan_errors(*measure(shared / "data", Linkage.N, "mouse", 0, spectra=400, traps=200), 0.05)
    assert errors["found"] >= 0.85 * errors["planted"] > 100
    assert errors["wrong"] <= 0.07 * errors["passing"]
    assert errors["wrong_peptides"] <= 0.02 * errors["passing"]

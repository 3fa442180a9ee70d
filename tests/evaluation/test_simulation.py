import io

import numpy as np
import polars as pl
import pytest
from pyteomics import mass, mgf

from ionsearch.evaluation.simulation import Plant, compare, simulate

PLANTS = [
    Plant("Phospho", 12, "modified", 79.96633, "ST"),
    Plant("truncated", 6, "semi"),
    Plant("nothing", 3, None),
]


@pytest.fixture(scope="module")
def sample():
    return simulate(PLANTS, proteins=10)


def test_the_seed_decides_the_sample(sample):
    assert simulate(PLANTS, proteins=10).mgf == sample.mgf != simulate(PLANTS, proteins=10, seed=1).mgf


def test_spectra_agree_with_the_truth_by_independent_masses(sample):
    proteins = "".join(sample.fasta.splitlines())
    residue_masses = mass.std_aa_mass | {"C": 160.03065}
    seen = []
    for spectrum, row in zip(mgf.MGF(io.StringIO(sample.mgf)), sample.truth.to_dicts(), strict=True):
        if not (peptide := row["peptide"]):
            continue
        assert (proteins[proteins.index(peptide) - 1] in "KRn") == (row["match_type"] != "semi")
        masses = np.array([residue_masses[residue] for residue in peptide])
        if site := row["modification_site"]:
            assert peptide[site - 1] in "ST"
            masses[site - 1] += row["modification_mass"]
        *y_ions, precursor = np.cumsum(masses[::-1]) + 18.010565 + 1.007276
        charge = int(spectrum["params"]["charge"][0])
        expected = (precursor + (charge - 1) * 1.007276) / charge
        assert spectrum["params"]["pepmass"][0] == pytest.approx(expected, rel=1e-5)
        seen += [np.isclose(spectrum["m/z array"], ion, rtol=2e-5).any() for ion in y_ions]
    assert 0.65 < np.mean(seen) < 0.95


def test_the_comparison_counts_each_kind_of_mistake(sample):
    psms = sample.truth.with_columns(
        pl.col("modification_site") + 1, pl.col("peptide").fill_null("PEPTIDEK"), rank=1
    )
    assert compare(sample.truth, psms).rows() == [
        ("Phospho", 12, 12, 0, 0),
        ("truncated", 6, 6, 6, 0),
        ("nothing", 3, 0, 0, 3),
    ]
    assert compare(sample.truth, psms.clear()).select(pl.exclude("planted").sum()).row(0) == (21, 0, 0, 0)

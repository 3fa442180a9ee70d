import numpy as np
import polars as pl
import pytest

from ionsearch.chemistry.shift_peaks import shift_peaks
from ionsearch.quant.ions import with_shifts_pooled
from ionsearch.tables.psms import with_clusters

MASS = pl.col("modification_mass")


def test_200_000_shifts_make_narrow_peaks_and_a_real_one_stays_whole():
    rng = np.random.default_rng(0)
    masses = np.r_[rng.normal(42.31, 0.002, 2000), rng.uniform(0, 100, 198_000)]
    rows = pl.DataFrame({"modification_mass": masses, "is_real": np.arange(len(masses)) < 2000})
    rows = with_clusters(
        rows.with_columns(modification=pl.lit(None, pl.String), match_type=pl.lit("unnamed"))
    )
    peaks = rows.group_by("cluster").agg(pl.col("is_real").sum(), width=MASS.max() - MASS.min())
    assert peaks["width"].max() <= 0.02 and peaks["is_real"].max() == 2000


@pytest.mark.parametrize(
    ("keys", "masses", "expected"),
    [("", [], []), ("aabaaa", [5.0, None, 5.0, 5.008, None, 5.02], [2, 1, 4, 2, 1, 3])],
)
def test_gaps_and_keys_part_peaks(keys, masses, expected):
    rows = pl.DataFrame({"key": list(keys), "modification_mass": masses})
    assert shift_peaks(rows, MASS, ["key"]).to_list() == expected


def test_a_chain_of_shifts_is_not_quantified_as_one_peptidoform():
    masses = np.arange(10, 11, 0.004)
    pooled = with_shifts_pooled(pl.DataFrame({"peptidoform": [f"PEV[{mass:+.4f}]K" for mass in masses]}))
    assert pooled["peptidoform"].str.slice(4, 8).cast(float).to_numpy() == pytest.approx(masses, abs=0.02)

"""Which engines searched the same decoys.

Engines agree on some false targets. Decoys stand for those only if the engines can agree on decoys
too, so agreement may count within a family of engines that share their decoys, and never across families.
"""

from itertools import combinations

import polars as pl

# These four are guesses. The tests check on simulated engines that the error rate holds with them.
FEWEST_AGREED = 3  # decoy peptides; two ways of making decoys may give the same short one by accident
DOUBTFUL = 0.5  # the standing below which a PSM is nearly always false
LEAST_DECOY_SHARE = 1 / 3  # of doubtful agreements: a half, less some room for true PSMs among them
SIGNIFICANCE = 0.01

# Reversing whole peptides, as Sage does, and reversing the pieces between cuts, as we do, give
# the same decoy unless a cleavage was missed. So each kind of peptide has families of its own.
MISSED_CLEAVAGE = pl.col("peptide").str.contains("[KR].").alias("missed_cut")


def decoy_families(hits: pl.DataFrame) -> pl.DataFrame:
    """The `family` of each `engine`, with and without a missed cleavage. In doubt, engines stay apart."""
    rows = []
    for missed_cleavage in False, True:
        kind = hits.filter(pl.col("missed_cut") == missed_cleavage)
        engines = kind["engine"].unique(maintain_order=True).to_list()
        family = {engine: number for number, engine in enumerate(engines)}
        for pair in combinations(engines, 2):
            if _agree_on_decoys(*(kind.filter(engine=engine) for engine in pair)):
                kept, merged = sorted(family[engine] for engine in pair)
                family = {engine: kept if old == merged else old for engine, old in family.items()}
        rows += [(engine, missed_cleavage, number) for engine, number in family.items()]
    return pl.DataFrame(rows, ["engine", "missed_cut", "family"], orient="row")


def _agree_on_decoys(one: pl.DataFrame, other: pl.DataFrame) -> bool:
    """Whether they do so at all, and about as often as on doubtful targets."""
    from scipy.special import bdtr

    agreed = one.join(other.select("spectrum", "peptide_hash", "standing"), on=["spectrum", "peptide_hash"])
    if agreed.filter("is_decoy")["peptide_hash"].n_unique() < FEWEST_AGREED:
        return False
    doubtful = agreed.filter(pl.max_horizontal("standing", "standing_right") < DOUBTFUL).unique(
        "peptide_hash"
    )
    return bool(bdtr(doubtful["is_decoy"].sum(), doubtful.height, LEAST_DECOY_SHARE) >= SIGNIFICANCE)

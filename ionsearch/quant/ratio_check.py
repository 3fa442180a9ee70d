"""PeptideForest's check: in a known mixture, wrong PSMs have other ratios than right ones."""

from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl
from scipy import stats

from ionsearch.core.frames import SEQUENCE
from ionsearch.quant.differential import benjamini_hochberg

# Both are guesses.
INTENSITY_BINS = 4
FEWEST_RATIOS = 5  # on each side of a test

_COLUMNS = {
    **dict.fromkeys(["only_in", "proteins", "sample", "reference"], pl.String),
    **dict.fromkeys(["intensity_bin", "matches", "shared_matches"], pl.Int64),
    **dict.fromkeys(
        ["expected_log2", "median_log2", "shared_median_log2", "ks_distance", "p_value"], pl.Float64
    ),
}

Amounts = dict[str, dict[str, float]]  # by text in a protein's name, then by sample


def keyed_values(
    psms: pl.DataFrame, ions: pl.DataFrame, reporters: pl.DataFrame | None, samples: list[str]
) -> pl.DataFrame:
    """`key`, `proteins` and each sample's value: for spectra if labelled, and otherwise for peptides."""
    named = psms.select("peptidoform", "proteins", SEQUENCE).unique("peptidoform", keep="first")
    if reporters is not None:
        spectrum = pl.coalesce(pl.col("scan").cast(pl.String), "spectrum_id")
        spectra = reporters.filter("is_used").join(named.drop("proteins"), on="peptidoform")
        return spectra.select(
            "proteins", *samples, key=pl.concat_str("run", spectrum, "sequence", separator="\t")
        )
    sums = {name: pl.col("intensity").filter(pl.col("sample") == name).sum() for name in samples}
    return ions.join(named, on="peptidoform").group_by(key="sequence").agg(pl.col("proteins").min(), **sums)


def shared_values(one: pl.DataFrame, other: pl.DataFrame) -> pl.DataFrame:
    """The keyed values of one result that the other has too."""
    return one.join(other, on="key", how="semi")


def ratio_tests(
    results: Sequence[tuple[str, pl.DataFrame]], shared: pl.DataFrame, amounts: Amounts
) -> pl.DataFrame:
    """The rows of ratio_check.tsv, from the name and the keyed values of each result."""
    rows = [
        (name, *row)
        for name, own in results
        for row in _tests(own.join(shared, on="key", how="anti"), shared, amounts)
    ]
    tests = pl.DataFrame(rows, _COLUMNS, orient="row")
    return tests.with_columns(q_value=benjamini_hochberg(tests["p_value"].to_numpy())).fill_nan(None)


def _tests(alone: pl.DataFrame, shared: pl.DataFrame, amounts: Amounts) -> Iterator[tuple[object, ...]]:
    """Each sample against the one with the most of these proteins. A peptide of two kinds is of neither."""
    holds = {mark: pl.col("proteins").str.contains(mark.strip("*"), literal=True) for mark in amounts}
    for mark, amount in amounts.items():
        others = [holds[other] for other in holds if other not in (mark, "*")]
        is_own = holds[mark] & ~pl.any_horizontal([pl.lit(False), *others])
        reference = max(amount, key=lambda sample: amount[sample])
        for sample in (sample for sample in amount if sample != reference and amount[sample] > 0):
            own, both = (
                np.log2(
                    rows.filter(is_own, pl.col(sample) > 0, pl.col(reference) > 0)
                    .select(sample, reference)
                    .to_numpy()
                )
                for rows in (alone, shared)
            )
            if len(both):
                expected = np.log2(amount[sample] / amount[reference])
                for level, sizes, *figures in _by_intensity(own, both):
                    yield mark, sample, reference, level, *sizes, expected, *figures


def _by_intensity(own: np.ndarray, both: np.ndarray) -> Iterator[tuple]:
    """Of log2 values in a sample and its reference. Weak ions have wider ratios, whoever matched them."""
    edges = np.quantile(np.r_[own, both].mean(axis=1), np.arange(1, INTENSITY_BINS) / INTENSITY_BINS)
    for level in range(INTENSITY_BINS):
        sides = [
            (logs[:, 0] - logs[:, 1])[np.searchsorted(edges, logs.mean(axis=1)) == level]
            for logs in (own, both)
        ]
        sizes = [len(ratios) for ratios in sides]
        test = stats.ks_2samp(*sides)[:2] if min(sizes) >= FEWEST_RATIOS else (np.nan, np.nan)
        yield level + 1, sizes, *(np.median(ratios) if len(ratios) else np.nan for ratios in sides), *test

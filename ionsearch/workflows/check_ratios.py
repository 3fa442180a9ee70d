"""PeptideForest's check: in a known mixture, wrong matches have other ratios than right ones."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl
from scipy import stats

from ionsearch.core.errors import InputError
from ionsearch.core.journal import Journal
from ionsearch.formats.quant.design import channel_of, run_of
from ionsearch.formats.spreadsheet import Row, amount_in, read_rows
from ionsearch.formats.store.results import OutputFolder
from ionsearch.formats.text import excerpt
from ionsearch.quant.differential import benjamini_hochberg
from ionsearch.settings import QuantifySettings
from ionsearch.tables.sites import SEQUENCE
from ionsearch.workflows.paths import FilePath, FilePaths, as_paths
from ionsearch.workflows.quantify.ions import Measured, measure

TABLE = "ratio_check.tsv"
INTENSITY_BINS = 4
FEWEST_MATCHES = 5  # on each side of a test

_COLUMNS = {
    **dict.fromkeys(["only_in", "proteins", "sample", "reference"], pl.String),
    **dict.fromkeys(["intensity_bin", "matches", "shared_matches"], pl.Int64),
    **dict.fromkeys(
        ["expected_log2", "median_log2", "shared_median_log2", "ks_distance", "p_value"], pl.Float64
    ),
}

Amounts = dict[str, dict[str, float]]  # by text in a protein's name, then by sample


def check_ratios(
    first: FilePath,
    second: FilePath,
    ratios: FilePath,
    settings: QuantifySettings | None = None,
    *,
    spectra: FilePaths = (),
    out: FilePath | None = None,
    journal: Journal | None = None,
) -> pl.DataFrame:
    """Kolmogorov-Smirnov tests of each result's own matches against the shared ones, by intensity."""
    journal = journal or Journal()
    # Both would give a match values that depend on the other matches of its result.
    settings = replace(settings or QuantifySettings(), normalise=False, match_between_runs=False)
    table = read_rows(Path(ratios))  # so that a bad file is refused before the work
    measured = [measure([Path(path)], None, as_paths(spectra), settings, journal) for path in (first, second)]
    amounts = _amounts(*table, Path(ratios), measured)
    one, other = (_matches(result, list(next(iter(amounts.values())))) for result in measured)
    shared = one.join(other, on="key", how="semi")
    if shared.is_empty():
        raise InputError(f"shares no measured match with {first}; are they of the same runs?", second)
    rows = [
        (str(name), *row)
        for name, own in ((first, one), (second, other))
        for row in _tests(own.join(shared, on="key", how="anti"), shared, amounts)
    ]
    tests = pl.DataFrame(rows, _COLUMNS, orient="row")
    if tests.is_empty():
        raise InputError("names no proteins that both results hold; check its first column", ratios)
    tests = tests.with_columns(q_value=benjamini_hochberg(tests["p_value"].to_numpy())).fill_nan(None)
    if out is not None:
        with OutputFolder(out, [TABLE], keep_earlier=True) as folder:
            folder.table(TABLE, tests)
    return tests


def _amounts(headings: list[str], rows: list[Row], path: Path, results: list[Measured]) -> Amounts:
    design, samples = results[0].design, []
    for heading in headings[1:]:
        try:
            samples.append(
                channel_of(heading, design["channel"].unique().sort().to_list())
                if results[0].search.label
                else run_of(heading, design["run"].to_list())
            )
        except InputError as error:
            raise InputError(str(error), path) from None
        if any(
            samples[-1] not in result.design["channel" if result.search.label else "run"]
            for result in results
        ):
            raise InputError(f"the results do not both have the sample {excerpt(heading)}", path)
    if len(set(samples)) < max(len(samples), 2) or not rows:
        raise InputError(
            "needs a column of proteins, and one of amounts for each of two samples or more", path
        )
    return {
        cells[0]: {
            str(sample): amount_in(cell, path, line) for sample, cell in zip(samples, cells[1:], strict=True)
        }
        for line, cells in rows
    }


def _matches(result: Measured, samples: list[str]) -> pl.DataFrame:
    """`key`, `proteins` and each sample's value: for spectra if labelled, and otherwise for peptides."""
    named = result.psms.select("peptidoform", "proteins", SEQUENCE).unique("peptidoform", keep="first")
    if result.reporters is not None:
        spectrum = pl.coalesce(pl.col("scan").cast(pl.String), "spectrum_id")
        spectra = result.reporters.filter("is_used").join(named.drop("proteins"), on="peptidoform")
        return spectra.select(
            "proteins", *samples, key=pl.concat_str("run", spectrum, "sequence", separator="\t")
        )
    sums = {name: pl.col("intensity").filter(pl.col("sample") == name).sum() for name in samples}
    return (
        result.ions.join(named, on="peptidoform")
        .group_by(key="sequence")
        .agg(pl.col("proteins").min(), **sums)
    )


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
        test = stats.ks_2samp(*sides)[:2] if min(sizes) >= FEWEST_MATCHES else (np.nan, np.nan)
        yield level + 1, sizes, *(np.median(ratios) if len(ratios) else np.nan for ratios in sides), *test
